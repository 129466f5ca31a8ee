"""The capped and floored coupons of a leg, a bond or a swap, which take the model through their pricers."""
