"""Asking a new owner for what the flags left open."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import typer

from emu.errors import EmuError
from emu.onboarding.answers import APPLIANCE_ANSWERS, Answers
from emu.onboarding.draft import draft
from emu.onboarding.questions import QUESTIONS, Question
from emu.onboarding.typed_answers import is_nothing


def interview(given: Mapping[str, Any], path: Path) -> Answers:
    """Each answer is checked at once, and asked for again until it fits."""
    if given.keys() & APPLIANCE_ANSWERS:
        given = {"policy": "decoy", **given}
    answers = Answers(**given)
    # Only what has come up is checked, so that a mistake is blamed on its own answer.
    checked = Answers(proposed=answers.proposed, inverter=answers.inverter and Answers.inverter)
    for question in QUESTIONS:
        while question.key in given or question.when(answers, path):
            try:
                value = (
                    given[question.key] if question.key in given else _ask(question, answers, path)
                )
                attempt = replace(checked, **{**question.provisional, question.key: value})
                draft(attempt, path)
            except EmuError as error:
                if question.key in given:
                    raise
                print(error)
            else:
                checked, answers = attempt, replace(answers, **{question.key: value})
                break
    return answers


def _ask(question: Question, answers: Answers, path: Path) -> Any:
    usual: Any = question.default(answers) if question.default else getattr(answers, question.key)
    is_optional = usual in (None, "", [], {})
    is_number = isinstance(usual, int | float)
    shown = f"{usual:g} {question.unit}".strip() if is_number else str(usual or "")
    text = question.text if isinstance(question.text, str) else question.text(answers, path)
    reply = typer.prompt(text, shown, show_default=not is_optional).strip() or shown
    if is_optional and is_nothing(reply):
        return usual
    value = question.parse(reply)
    if question.unit and reply not in (f"{value:g}", f"{value:g} {question.unit}"):
        print(f"  That is {value:,g} {question.unit}.")
    return value
