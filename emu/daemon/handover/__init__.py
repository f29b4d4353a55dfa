"""Taking the inverter and handing it back, with or without a running daemon."""
