"""What becomes of the values that a format marks as estimated."""

from emu.history.notes import Notes


def tell_of_estimates(notes: Notes, forecasts: int, substitutes: int) -> None:
    if forecasts:
        notes.assume(f"Left out {forecasts:,} values that are estimated ahead, and not read.")
    if substitutes:
        notes.assume(
            f"{substitutes:,} values are the supplier's estimates. They count, as on the bill."
        )
