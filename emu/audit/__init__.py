"""The audits: what the meter gives away, with and without emu.

`presence` asks whether a supplier's readings show the household's day; `appliances`, whether a
faster meter shows each run of an appliance.
"""
