"""How `emu doctor` judges what it finds. The checks do not talk to any device."""
