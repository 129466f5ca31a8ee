"""Every number that steers a calibration, with its reason. None is tuned to one market.

Sizes are relative to the quotes' own vol wherever they can be. "Coordinate" means one of the optimiser's variables,
which are logs, or of that size.
"""

# Pricing. Each is a relative error in a quote's time value.

SEARCH_PRECISION = 1e-6  # 0.0001 bp of a vol of 100 bp, so a search does not chase quadrature error
REPORTED_PRECISION = 1e-8  # finer than the search's, so that such error cannot pass for fit
HELPER_PRECISION = 1e-10  # of one helper's model value, which a user may difference
MOST_REFINEMENTS = 12  # each divides a tolerance by 100 or more, and soon by far more: this covers all doubles
DIFFERENCE_STEP = 1e-5  # of a central difference, near the cube root of the rounding error

# What quotes determine. Distances between strikes are in standard deviations of the rate at expiry.

SAME_STRIKE = 0.05  # closer strikes show their rounding, and no smile
FLAT_SLOPE = 0.025  # of the vol, for each standard deviation: Hull-White's own skew stays below this
LEAST_EFFECT = 0.3  # on the log vols, of a unit change; for the reversion, that is two tenors a year apart
LEAST_LOADING_EFFECT = 0.01  # lower, since a penalty keeps the loadings flat where the quotes say little
STRIKES_FOR = {"tail": 2, "shape": 4}  # a skew takes two strikes, and tails with a shape take four

# Knots. Spacings are the least ratio between neighbours.

SMILE_SPACING = 1.2  # closer buckets hold too little of a cap's variance to have a smile of their own
LEVEL_SPACING = 1.02  # the level of vol is fitted at every expiry; closer ones differ by calendars alone
LOADING_SPACING = 2.0  # quoted tenors about double from one to the next
FINE_LOADING_SPACING = 1.45  # with two factors, which are for a whole cube: its expiries lie about so far apart
EARLY_KNOTS = (0.5, 1.0, 1.5, 2.0)  # years: vol changes fastest inside the shortest cap

# The box of the search. Jump sizes are one over a tail's rate, as multiples of the quotes' vol.

USUAL_JUMP = 1 / 0.7  # where a search starts: the middle of what fits to real smiles give
SLIGHT_JUMP = 0.2  # the start if the quotes show a skew alone, or a flat smile: next to no curvature
FAINT_JUMP = 0.03  # held if they show no smile: Gaussian to well within a quote's rounding
LARGEST_JUMP = {"piecewise": 30.0, "parametric": 500.0}  # beyond, variance hides in jumps that no quote sees
THINNEST_TAIL = 1e5  # a rate, so jumps of 0.1 bp: no quote can tell that from a diffusion
TAIL_SHIFT = 10.0  # added to a tail's rate before the log, so that it can come to its bound in a few steps
MOMENT_HEADROOM = 1.001  # keeps the moment condition true as calendars shift the grid from day to day
TAIL_ROUNDING = (0.02, 0.25)  # of the tilt and of the least rate: how a lower tail eases into the heaviest allowed
TYPICAL_PAYMENT = 0.15  # of the way from a bucket to the last payment, in loading: most quotes are short
VARIANCE_PROBE = 0.03  # over the quotes' vol: the step of the second difference that gives a tilted variance
DEVIATION_RANGE = (1e-6, 1.0)  # from 0.01 bp to 100% a year
LOG_RANGE = {"unit": 25.0, "loading": 7.0, "share": 9.0}  # to either side of zero: only there to prevent overflow
REVERSION_UNIT = 0.1  # of its coordinate, which makes that about as weighty as the others
REVERSION_RANGE = (-0.3, 0.0, 0.5)  # least, start and greatest: twice and more what desks use
DECAY_RANGE = (0.05, 0.3, 0.99)  # the same for a fading factor, whose half-life is then 14 years to 8 months
RATIO_RANGE = (0.01, 1.0, 100.0)  # and for its vol over the lasting factor's, at the short end of the curve
FADING_DRIVER = "nig"  # the smallest with a skew: kobol takes up to twice as long on real cubes, to gain under 1%
MOST_LOADING_RISE = 4.0  # the log of the factor by which a negative reversion may raise the quoted loadings
DEFAULT_SPREAD = {"a": 0.1, "b": 20.0}  # a rise of 1% in rates adds 10 bp to a spread (a), or a fifth of it (b)
PARAMETRIC_ODDS = {"a": 0.25, "b": 0.03}  # the spread's part of the vol over the rest, where that family starts
UNQUOTED_SPREAD = 1e-3  # variant b: the size assumed for the spread of an index that has no quotes

# Penalties, in bp of RMSE for a factor of e. All are far below a bid-offer spread.

BUCKET_ROUGHNESS = 0.04  # between neighbouring buckets of the driver
ROUGHNESS = {
    "loading": 0.8,  # caps hardly identify the loadings, and swaptions depend on them
    "ratio": 0.3,  # the same holds for the ratio of two factors' vols, and spread options
}
PULLS = {  # toward the starting value
    "share": 0.5,  # on the odds of the spread's share
    "ratio": 0.02,
    "decay": 0.05,  # for each 10% of it
}
SMILE_PULL = 0.02  # on a tail or a shape, toward its start, which stands where the quotes say nothing
INERTIA = 0.5  # on any coordinate, toward the previous model
CORRELATION_PULL = 3.0  # times the vol in bp, on a correlation that is set: it is then met to about 0.001

# The correlation that a fit reports and a user sets. It is that of a ten-year cap on the most traded CMS spread.

CORRELATION_TENORS = (2.0, 10.0)
CORRELATION_EXPIRIES = tuple(map(float, range(1, 11)))
MISSED_CORRELATION = 0.005  # a set one that is missed by more is out of the model's reach

# The optimiser. A gain is the part of the cost that an undamped step would remove.

SETTLED_GAIN = 1e-8  # a fit has converged: its vols would move by a ten-thousandth of its RMSE
NOISY_GAIN = 1e-6  # it also has if pricing noise stalls it with no more than this left
SCREENING_GAIN = 2e-3  # near enough to judge a fit by its RMSE, or to look for bad quotes
CURVATURE_GAIN = 0.05  # below this the residuals have stopped falling, and their curvature starts to matter
SHORT_STEP = 0.01  # over which the trapezoid rule gives a change to about a ten-thousandth of itself
LONGEST_STEP = 1.0  # a factor of e, beyond which no linear model of the vols holds
DAMPING_RANGE = (1e-9, 1e12)  # from the rounding of the normal equations to a step of nothing
DRAWS_PER_START = 3  # random starts are the best of so many draws each
SCOUTING_BUDGET = 20  # evaluations that show which basin a start is in
FINALISTS = 2  # starts that are then followed to the end

# Bad quotes.

SUSPECT_SCORE = 8.0  # standard deviations of the other quotes' errors; real misfits have heavy tails
GROSS_ERROR = 3e-4  # of normal vol: a smaller error is within bid and offer, whatever its score
GROSS_SHARES = {0.0: 0.03, 0.85: 0.1, 1.0: 0.4}  # of the quote, by leverage: the others predict an edge less well
LARGEST_MISFIT = 0.2  # of the quote: a larger error is never put down to the model
SHARED_ERROR = 0.5  # an error is the model's if the line through its neighbours' errors foretells this part of it
MOST_SUSPECTS = 5  # more than these are a bad market, not bad quotes
LEAST_FREEDOM = 5  # quotes beyond those that the parameters use up, without which the scatter is unknown
CAUCHY_SCALE = 1.0  # bp, or percent: a suspect within this of the model counts in full again
COLUMN_WINDOW = 5  # strikes: a parabola takes three, and leaves two to judge by
COLUMN_SMILES = 3  # the fewest that a median can outvote one of
COLUMN_SCORE = 0.05  # in the log vol; sound markets show up to 0.03
QUOTE_ROUNDING = 1e-4  # of normal vol: quotes are often rounded to whole bp, which can look like arbitrage

# What a result warns of.

POOR_FIT = 0.05  # an RMSE of this part of the typical vol, and so of the value of an option at the money
NEAR_BOUND = 1e-3  # a coordinate this close to its bound is at it
UNSEEN_SHARE = 0.01  # a parameter is not identified if a factor of e adds only this part to the mean square error
UNSEEN_ERROR = 1e-3  # bp, or percent: the same where the fit is exact
MOVED_SHARE = 0.03  # of the typical vol: the market has moved by more than on a quiet day
MOVED_BP = 1.5  # and by more than this, so that a bump of 1 bp passes however low the vols
MOVED_ALONE = 5.0  # a single quote counts once it has moved by so many times that limit

# Vega.

CURVATURE_STEP = 3e-4  # for a difference of Jacobians, which are noisier than prices
VEGA_ERROR = 1e-4  # of the largest bucket: the change over three iterations at which the solve stops
VOL_BUMP = 1e-7  # for converting between kinds of vol, which is smooth to rounding

# The quotes for a book.

SAME_TIME = 0.05  # years by which spot lags and holidays can part a trade's date from a quote's
SMILE_WIDTH = 1.5  # standard deviations: an option struck further out is worth under a tenth of one at the money
FARTHEST_STRIKE = 2.5  # widths: a quote says next to nothing of a trade that is struck beyond

# Price ranges. The alternatives span what markets have shown.

SLACK_OF_ERROR = 0.5  # another model fits about as well if it adds this part of the fit's own error, in quadrature
SLACK_OF_VOL = 0.005  # or this part of the vol: about half of a liquid quote's bid-offer spread
SLACK_MARGIN = 0.9  # of the slack, which a weakened assumption aims at
MOST_WEAKENINGS = 4  # after which the quotes rule an assumption out
REFIT_BUDGET = 40  # evaluations; a refit is judged by its error, so it need not converge
OTHER_REVERSIONS = (-0.03, 0.15)
LEAST_REVERSION_STEP = 0.03  # from a fitted reversion that is near either of those, or beyond it
OTHER_SMILES = {  # large upward and downward jumps, in standard deviations of the rate at expiry
    "a symmetric smile": (1.2, 1.2),
    "a skew to high strikes": (1.6, 0.1),
    "a skew to low strikes": (0.1, 1.6),
}
OTHER_WINGS = {"lighter wings": 0.2, "heavier wings": 3.0}  # multiples of the usual jump
WING_PULL = 20.0  # for each bp of slack: a factor of e in a tail then costs about half of that slack
OTHER_PERSISTENCES = {"a smile that fades with expiry": 0.0, "a smile that grows with expiry": 1.0}
LARGE_SHARE = 0.3  # of a rate's vol from its spread: three times the default
OTHER_CORRELATIONS = (0.6, 0.995)  # of the 2Y and the 10Y rate: from below what spread options trade at, to about one
VOL_STEP = 0.25  # in the log of the vol, between or after the quoted expiries
WIDE_BUCKET = 0.25  # of its end: in a narrower one, the timing of variance moves no price by much
