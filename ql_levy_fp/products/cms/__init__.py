"""CMS coupons: caps and floors on them, and the legs, swaps and bonds that hold them."""
