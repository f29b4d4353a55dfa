// Keeps the page fresh, and sends its forms. The server writes, and escapes, all the HTML.
const REFRESH_MS = 1000, PATIENCE_MS = 15000;
const SILENT = "The page's own service does not answer, so nothing here is up to date. " +
  "emu itself may well be running. Check emu web, and your network.";
const byId = id => document.getElementById(id);
let drawn = byId("summary").dataset.revision;

async function ask(path, options) {
  const response = await fetch(path, { ...options, signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.status === 401) location.reload();
  return response;
}

async function fragment(path) {
  const response = await ask(path);
  if (!response.ok) throw new Error(response.statusText);
  return new DOMParser().parseFromString(await response.text(), "text/html").body;
}

async function refresh() {
  if (document.hidden) return;
  try {
    const now = await fragment("/now");
    const { revision, mode } = now.querySelector("#summary").dataset;
    for (const button of byId("mode").elements) button.ariaPressed = button.value === mode;
    // Only what has changed, or a screen reader would repeat it all.
    for (const part of now.children) {
      const shown = byId(part.id);
      if (shown && shown.innerHTML !== part.innerHTML) shown.replaceChildren(...part.childNodes);
    }
    if (revision !== drawn && !byId("days").contains(document.activeElement)) {
      byId("days").replaceChildren(...(await fragment("/days")).childNodes);
      drawn = revision;
    }
  } catch {
    if (byId("summary").textContent === SILENT) return;
    const note = Object.assign(document.createElement("p"), { className: "note bad", textContent: SILENT });
    byId("summary").replaceChildren(note);
    byId("flows").replaceChildren();
    byId("figures").replaceChildren();
  }
}

async function send(event) {
  event.preventDefault();
  const form = event.target, answer = form.querySelector(".answer");
  const show = (text, tone) => Object.assign(answer, { textContent: text, className: `answer ${tone}` });
  const button = event.submitter, alone = button.hasAttribute("data-alone");
  const body = new URLSearchParams(alone ? { [button.name]: button.value } : new FormData(form, button));
  show("Sending…", "quiet");
  try {
    const response = await ask(form.action, { method: "POST", body });
    show(await response.text(), response.ok ? "taken" : "refused");
  } catch {
    show("The page's own service does not answer. emu may not have got this.", "refused");
  }
  refresh();
}

function followInputs() {
  for (const output of document.querySelectorAll("output[for]")) {
    output.value = byId(output.htmlFor.value).value;
  }
  for (const label of document.querySelectorAll("[data-kinds]")) {
    label.hidden = label.control.disabled = !label.dataset.kinds.includes(byId("kind").value);
  }
}

async function keepFresh() {
  await refresh();
  setTimeout(keepFresh, REFRESH_MS);
}

document.addEventListener("submit", send);
document.addEventListener("input", followInputs);
document.addEventListener("visibilitychange", refresh);
followInputs();
setTimeout(keepFresh, REFRESH_MS);
