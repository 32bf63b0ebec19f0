"""The warning for an operator that passes too little of f for a band to be trusted."""

from noisyop.remarks import Kind, Remark
from noisyop.wavelets.basis import Basis

# A prior learns from the visible directions how fast detail fades. On auto's panel, no band covers
# less than 70% with as many as this.
_FEW = 12


def hidden_detail(visible: float, basis: Basis) -> list[Remark]:
    """``visible`` counts the directions of f that the data can show, on the grid of the basis."""
    if visible >= min(_FEW, basis.size / 2):
        return []
    length = (basis.size / max(visible, 1)) ** (1 / basis.d)
    share = "its whole range" if visible <= 1 else f"{visible ** (-1 / basis.d):.0%} of its range"
    text = (
        f"At this noise the operator hides detail of f that is narrower than about {length:.0f} "
        f"samples, or {share}. The band cannot include such detail, so read f as an average over "
        "that length. Less noise or a sharper operator would shorten it."
    )
    return [Remark(Kind.HIDDEN_DETAIL, text)]
