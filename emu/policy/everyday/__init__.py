"""The everyday policy: keeps the battery's savings, and hides the household's day.

Model: `habits`, `sun`, `worth`. Solver: `targets`, `solver`, set to work by `planner`.
At run time, `strategy` looks the `table` up, with a `delay`, and holds the meter at the target that
it gives, with some `noise`.
"""

from emu.policy.everyday.strategy import EverydayStrategy as make_learning_strategy

__all__ = ["make_learning_strategy"]
