"""Every exception and warning that the package raises on purpose."""


class LevyError(Exception):
    """Base class of the package's errors."""


class InputError(LevyError, ValueError):
    """An argument, a quote or a file is wrong. The message names the cause and the place."""


class PricingError(LevyError, RuntimeError):
    """An instrument cannot be priced with this model, engine or market."""


class LevyWarning(UserWarning):
    """Base class of the package's warnings."""


class MarketWarning(LevyWarning):
    """Market data was dropped, interpreted or found doubtful."""


class ModelWarning(LevyWarning):
    """A result is less accurate than usual, or the model is used outside the paper's assumptions."""


class CalibrationWarning(LevyWarning):
    """A fit did not converge, or its parameters or quotes need a look."""
