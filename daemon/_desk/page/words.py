"""The protocol's reasons, for people."""

from ngarch.daemon._vocabulary import Reason

PLAIN: dict[str, str] = {
    Reason.SEQUENCE_GAP: "a quote message was lost",
    Reason.THIN_MARKET: "few contracts are quoted",
    Reason.UNIDENTIFIED: "too few quotes or expiries to fix the model",
    Reason.POOR_FIT: "prices miss many quotes",
    Reason.OUTSIDE_DOMAIN: "the market is beyond the surrogate's range",
    Reason.NOT_CONVERGED: "the fit has not settled yet",
    Reason.NO_FORWARD: "an expiry has no forward",
    Reason.SPOT_MISMATCH: "the spot disagrees with the options",
    Reason.FORWARD_MISMATCH: "some forwards disagree with the rest",
    Reason.EXERCISE_MISMATCH: "the quotes contradict the exercise style",
    Reason.OLD_QUOTES: "many quotes are out of date",
    Reason.DOUBTFUL_TIME: "the feed's time has leapt",
    Reason.TOO_FEW_QUOTES: "there are almost no usable quotes",
    Reason.SILENT_FEED: "quotes have stopped",
    Reason.FIT_FAILED: "the fit failed",
}
