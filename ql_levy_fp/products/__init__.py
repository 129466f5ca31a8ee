"""Turn QuantLib instruments into payoffs. ``base`` says what a product is, and ``registry`` lists them."""
