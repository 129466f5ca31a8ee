"""European and Bermudan swaptions."""

from .terms import SwaptionTerms as SwaptionTerms  # old spelling
