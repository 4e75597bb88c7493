"""What is derived for an epidemic only: R0 and the final size."""


class MeaninglessError(Exception):
    """The quantity has no meaning for this model. The message says why, as a sentence."""
