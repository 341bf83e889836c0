// The server writes and reads every time in UTC. This script shows them in the reader's own zone, and
// turns what is entered there back into UTC, so an address with a filter means the same to everyone.
"use strict";

{
  const pad = (number, digits = 2) => String(number).padStart(digits, "0");
  const date = (at) => `${pad(at.getFullYear(), 4)}-${pad(at.getMonth() + 1)}-${pad(at.getDate())}`;
  const clock = (at) => `${pad(at.getHours())}:${pad(at.getMinutes())}`;
  const seconds = (at) => `${clock(at)}:${pad(at.getSeconds())}`;
  const days = new Intl.DateTimeFormat("en-US", { month: "short", day: "numeric" });
  const zones = new Intl.DateTimeFormat(undefined, { timeZoneName: "short" });
  const zone = (at) => zones.formatToParts(at).find((part) => part.type === "timeZoneName").value;
  const forms = {
    whole: (at) => `${date(at)} ${seconds(at)} ${zone(at)}`,
    moment: (at) => `${days.format(at)}, ${clock(at)} ${zone(at)}`,
    day: (at) => days.format(at),
    clock,
  };
  const fields = "input[type=datetime-local]";

  // Each element is rewritten once. For a field, this holds its value as served and as shown.
  const rewritten = new WeakMap();
  const rewrite = (element) => {
    if (element.matches("time")) {
      element.title = element.dateTime.replace("T", " ").replace("Z", " UTC");
      element.textContent = forms[element.dataset.form ?? "whole"](new Date(element.dateTime));
    } else if (element.matches("[data-at]")) {
      element.textContent = element.textContent.replace(/.*/, forms.moment(new Date(element.dataset.at)));
    } else if (element.matches("[data-zone]")) {
      element.textContent = zones.resolvedOptions().timeZone?.replaceAll("_", " ") ?? zone(new Date());
    } else {
      const served = element.defaultValue, at = new Date(served + "Z");
      if (!isNaN(at)) element.value = `${date(at)}T${seconds(at)}`;
      return { served, shown: element.value };
    }
  };
  const rewriteAll = () => {
    for (const element of document.querySelectorAll(`time[datetime], [data-at], [data-zone], ${fields}`)) {
      if (!rewritten.has(element)) rewritten.set(element, rewrite(element));
    }
  };
  rewriteAll();
  new MutationObserver(rewriteAll).observe(document.body, { childList: true, subtree: true });

  document.addEventListener("formdata", ({ target, formData }) => {
    for (const field of target.querySelectorAll(fields)) {
      if (!field.value || !formData.has(field.name)) continue;
      // When the clocks go back an hour comes twice, so an untouched field keeps the instant that it had.
      const { served, shown } = rewritten.get(field);
      const at = new Date(field.value);
      if (field.value === shown) formData.set(field.name, served);
      else if (!isNaN(at)) formData.set(field.name, at.toISOString().replace(/\.\d+Z$/, ""));
    }
  });
}
