"""The page's routes. The server writes all the HTML, and its templates escape every text."""

import secrets
from datetime import datetime, timedelta
from functools import lru_cache, partial

from flask import Flask, redirect, render_template, request, session
from flask.typing import ResponseReturnValue
from werkzeug import Response

from emu.config import Config
from emu.web import days, words
from emu.web.access import Access, TooManyGuesses
from emu.web.record import Record
from emu.web.remote import Remote

REDRAW_S = 300  # of the charts, unless the plan changes
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def make_app(config: Config, remote: Remote, record: Record, access: Access) -> Flask:
    app, zone = Flask(__name__), config.zone
    app.jinja_env.filters.update(
        money=partial(words.money, currency=config.tariff.currency),
        power=words.power,
        energy=words.energy,
        percent=words.percent,
    )
    app.jinja_env.globals.update(
        currency=config.tariff.currency,
        plans=config.policy.traits.targets_meter,
        configured_privacy=config.policy.privacy,
    )
    _guard(app, access)

    def clock() -> datetime:
        state = remote.state
        return state.time.astimezone(zone) if state else datetime.now(zone)

    def revision() -> str:
        return f"{clock().timestamp() // REDRAW_S:.0f} {hash(remote.plan)} {bool(remote.state)}"

    @lru_cache(maxsize=1)
    def drawn_days(_revision: str) -> str:
        week, plan = days.week(record.quarters(), clock().date(), zone), remote.plan
        return render_template(
            "days.html",
            days=week,
            day_charts=days.day_charts(week[:2], zone),
            plan_charts=days.plan_charts(plan, zone),
            spells=days.spells(plan, zone),
            saved=days.week_total(week, "savings_today"),
            shown_pct=days.shown_pct(week),
            shown_wh=days.week_total(week, "shown_wh"),
        )

    def present() -> dict[str, object]:
        if state := remote.state:
            summary = words.summary(state, remote.plan)
        else:
            summary = words.silence(remote.last, remote.link.cause)
        if record.error:
            summary.notes.append(f"The page's record is not saved. {record.error}")
        in_force = words.in_force(state, config)
        return {"state": state, "summary": summary, "in_force": in_force, "revision": revision()}

    @app.get("/")
    def page() -> str:
        return render_template("page.html", **present(), days=drawn_days(revision()))

    @app.get("/now")
    def now() -> str:
        return render_template("refresh.html", **present())

    @app.get("/days")
    def charts() -> str:
        return drawn_days(revision())

    @app.post("/set/<any(mode, privacy, away, override):name>")
    def control(name: str) -> Response:
        answer = remote.command(name, dict(request.form.items()))
        verdict = "Taken." if answer.taken else "Not taken."
        return _text(f"{verdict} {words.sentence(answer.message)}", 200 if answer.taken else 409)

    return app


def _guard(app: Flask, access: Access) -> None:
    """Every request passes here first."""
    app.secret_key = secrets.token_bytes()  # so a restart, as for a new password, signs all out
    app.config.update(
        SESSION_COOKIE_NAME="emu",
        SESSION_COOKIE_SAMESITE="Lax",
        PERMANENT_SESSION_LIFETIME=timedelta(days=30),
    )

    @app.before_request
    def check() -> ResponseReturnValue | None:
        if refusal := access.refusal(request):
            return _text(refusal, 403)
        if access.needs_login and not session and request.endpoint not in ("login", "static"):
            return render_template("login.html"), 401
        return None

    @app.route("/login", methods=["GET", "POST"])
    def login() -> ResponseReturnValue:
        if request.method == "POST" and access.needs_login:
            try:
                if not access.accepts(request.form.get("password", "")):
                    return render_template("login.html", problem="That password is wrong."), 401
            except TooManyGuesses:
                problem = "There were too many wrong passwords. Wait ten seconds."
                return render_template("login.html", problem=problem), 429
            session.permanent = session["signed_in"] = True
        return redirect("/", 303)

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(HEADERS)
        return response


def _text(text: str, status: int) -> Response:
    return Response(text, status, mimetype="text/plain")
