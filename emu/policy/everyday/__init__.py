"""The everyday policy: keeps the battery's savings, and hides the household's day.

The forecasts of load and sun go to the `planner`, which has the `solver` choose among `targets`.
At run time, `strategy` looks the `table` up, and holds the meter at the target that it gives, with
some `register_noise`.
"""

from emu.policy.everyday.strategy import EverydayStrategy as make_learning_strategy

__all__ = ["make_learning_strategy"]
