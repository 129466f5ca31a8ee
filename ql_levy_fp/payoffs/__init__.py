"""What is priced, as frozen arrays that hold today's curves and no QuantLib object."""
