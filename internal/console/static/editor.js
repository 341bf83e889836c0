// The transform editor works without this script. It adds indenting, and trials that keep the caret and the undo history.
"use strict";

{
  const form = document.getElementById("editor"), source = document.getElementById("f-transform"), trial = document.getElementById("trial");
  const tryButton = document.getElementById("try");

  // Tab indents only once the visitor has begun to edit, so that passing through with the keyboard works as usual.
  let editing = false;
  for (const name of ["input", "pointerup"]) source.addEventListener(name, () => (editing = true));
  source.addEventListener("blur", () => (editing = false));

  const indent = () => {
    const { value, selectionStart: start, selectionEnd: end } = source;
    if (start === end) return document.execCommand("insertText", false, "  "); // unlike setRangeText, this can be undone
    const first = value.slice(0, start).lastIndexOf("\n") + 1, lines = value.slice(first, end).replace(/^(?=.)/gm, "  ");
    source.setSelectionRange(first, end);
    document.execCommand("insertText", false, lines);
    source.setSelectionRange(first, first + lines.length);
  };

  form.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) {
      event.preventDefault();
      form.requestSubmit(tryButton);
    } else if (event.key === "Escape") {
      editing = false;
    } else if (event.key === "Tab" && editing && !event.shiftKey && !event.ctrlKey && !event.altKey && !event.metaKey) {
      event.preventDefault();
      indent();
    }
  });

  const show = (result) => {
    result.removeAttribute("autofocus");
    trial.replaceChildren(result);
    for (const old of form.querySelectorAll("[role=alert]")) old.remove();
    for (const control of form.querySelectorAll("[aria-invalid]")) control.removeAttribute("aria-invalid");
    if (document.activeElement !== source) result.scrollIntoView({ block: "nearest" });
    // The text area has no line numbers, so the caret goes to the line of a fault.
    if (result.dataset.line) {
      const at = source.value.split("\n").slice(0, result.dataset.line).join("\n").length;
      source.setSelectionRange(at, at);
    }
  };

  let pending, plainly = false;
  form.addEventListener("submit", (event) => {
    pending?.abort();
    if (event.submitter !== tryButton || plainly) return void (plainly = false);
    event.preventDefault();
    event.stopPropagation();
    const request = (pending = new XMLHttpRequest());
    request.open("POST", form.action);
    request.responseType = "document";
    request.timeout = 30000;
    request.onloadend = () => form.removeAttribute("aria-busy");
    request.onerror = request.ontimeout = () => say("The server cannot be reached. Try again.");
    request.onload = () => {
      const result = request.response?.getElementById("result");
      if (result) return show(result);
      // Any page but the editor would take the place of the script, so it is not opened.
      if (!request.response?.getElementById("editor")) {
        return say(request.status === 429 || request.status >= 500 ? "The server is busy. Try again."
          : "That was refused, or your session has ended. Copy your script, and reload the page.");
      }
      // The page that comes back shows the fault beside its field.
      plainly = true;
      form.removeAttribute("aria-busy");
      form.requestSubmit(tryButton);
    };
    form.setAttribute("aria-busy", "true");
    request.send(new URLSearchParams(new FormData(form, tryButton)));
  });

  const say = (textContent) => trial.replaceChildren(Object.assign(document.createElement("p"), { className: "notice bad", textContent }));
}
