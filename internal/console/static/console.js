// Every page works without this script. It adds live updates and copy buttons.
"use strict";

document.documentElement.classList.add("js");
const all = (selector, within = document) => [...within.querySelectorAll(selector)];

// A button copies the element that it names, or else the one before it.
async function copy(button) {
  const source = button.dataset.copy ? document.getElementById(button.dataset.copy) : button.previousElementSibling;
  let copied = true;
  try {
    await navigator.clipboard.writeText(source.textContent);
  } catch {
    // Over plain HTTP there is no navigator.clipboard.
    const write = (event) => {
      event.clipboardData.setData("text/plain", source.textContent);
      event.preventDefault();
    };
    document.addEventListener("copy", write);
    copied = document.execCommand("copy");
    document.removeEventListener("copy", write);
  }
  button.dataset.label ??= button.textContent;
  button.setAttribute("aria-live", "polite");
  button.textContent = copied ? "Copied" : "Cannot copy";
  setTimeout(() => (button.textContent = button.dataset.label), 1500);
}

// Live updates fetch this page again and replace each [data-live] part that the server changed.
// The attribute holds the seconds between fetches.
const served = new Map(all("[data-live]").map((part) => [part.id, part.outerHTML]));
let live = true, pressing = false, fetching = false, timer;

function schedule(slower = 1) {
  clearTimeout(timer);
  const seconds = Math.min(...all("[data-live]").map((part) => Number(part.dataset.live)));
  if (live && Number.isFinite(seconds)) timer = setTimeout(refresh, 1000 * seconds * slower);
}

function refresh() {
  if (!live || fetching || document.hidden || served.size === 0) return;
  fetching = true;
  // Unlike DOMParser, this parses a page under a policy that requires trusted types.
  const request = new XMLHttpRequest();
  request.open("GET", location.pathname + location.search);
  request.setRequestHeader("X-Console-Refresh", "1");
  request.responseType = "document";
  request.timeout = 30000;
  request.onloadend = () => {
    fetching = false;
    const failed = !request.response || request.status === 429 || request.status >= 500;
    document.documentElement.classList.toggle("offline", failed);
    if (failed) return schedule(3);
    // The session has ended or moved to another tenant, or what the page shows is gone.
    if (request.status !== 200 || request.response.body.dataset.place !== document.body.dataset.place) {
      // A secret that is shown once must stay until it has been copied.
      return document.querySelector("[data-once]") || location.reload();
    }
    if (live) all("[data-live]", request.response).forEach(replace);
    schedule();
  };
  request.send();
}

function replace(fresh) {
  const old = document.getElementById(fresh.id);
  const selection = getSelection();
  const inUse = pressing || old?.querySelector("form[aria-busy], .select :checked") || (!selection.isCollapsed && old?.contains(selection.anchorNode));
  if (!old || inUse || served.get(fresh.id) === fresh.outerHTML) return;
  served.set(fresh.id, fresh.outerHTML);

  // An attempt never changes, so the old element stays, open or not, and scrolled as it is.
  const scrolled = all("pre", old).map((pre) => [pre, pre.scrollTop]);
  const focused = old.contains(document.activeElement) ? document.activeElement : null;
  for (const details of all("details[id]", fresh)) {
    const kept = document.getElementById(details.id);
    if (kept?.matches(".attempt")) details.replaceWith(kept);
    else if (kept) details.open = kept.open;
  }
  old.replaceWith(fresh);
  for (const [pre, top] of scrolled) pre.scrollTop = top;
  const same = (other) => other === focused || (focused.id ? other.id === focused.id : other.outerHTML === focused.outerHTML);
  if (focused) all(focused.tagName, fresh).find(same)?.focus({ preventScroll: true });
}

function closeMenus(except) {
  for (const menu of all(".menu[open]")) if (!menu.contains(except)) menu.open = false;
}

document.addEventListener("click", ({ target }) => {
  closeMenus(target);
  if (target.matches("[data-copy]")) copy(target);
  if (target.matches("[data-select-all]")) all(".select input", target.form).forEach((box) => (box.checked = target.checked));
  if (target.matches("[data-live-switch]")) {
    live = !live;
    target.setAttribute("aria-pressed", live);
    refresh();
  }
});

document.addEventListener("keydown", (event) => {
  const search = document.querySelector("form[role=search] [name=q]");
  if (event.key === "Escape") {
    event.target.closest(".menu[open]")?.querySelector("summary").focus();
    closeMenus(null);
  } else if (event.key === "/" && search && !event.target.matches("input, textarea, select")) {
    event.preventDefault();
    search.focus();
  } else if (event.key === "Enter" && event.target.matches("[data-narrow]")) {
    event.preventDefault(); // it would send the form around the picker
  }
});

document.addEventListener("input", ({ target }) => {
  if (!target.matches("[data-narrow]")) return;
  const wanted = target.value.trim().toLowerCase();
  for (const group of all(".group", target.parentElement)) {
    for (const label of all("label", group)) label.hidden = !label.textContent.toLowerCase().includes(wanted);
    group.hidden = !group.querySelector("label:not([hidden])");
  }
});

// A double click sends a form once. It is free again after a while, in case the visitor stopped the load.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.getAttribute("method") !== "post") return;
  if (form.hasAttribute("aria-busy")) return event.preventDefault();
  form.setAttribute("aria-busy", "true");
  setTimeout(() => form.removeAttribute("aria-busy"), 15000);
});

// A filter's address holds only what is filtered by.
document.addEventListener("formdata", ({ target, formData }) => {
  if (target.matches("[role=search]")) for (const [name, value] of [...formData]) if (!value) formData.delete(name);
});

document.addEventListener("pointerdown", ({ button }) => (pressing = button === 0));
for (const name of ["pointerup", "pointercancel"]) document.addEventListener(name, () => (pressing = false));
document.addEventListener("visibilitychange", refresh);

// The Back button may bring this page out of the browser's memory.
addEventListener("pagehide", () => {
  all("[data-once], [data-flash]").forEach((part) => part.remove());
  all("form[aria-busy]").forEach((form) => form.removeAttribute("aria-busy"));
});

const sections = document.querySelector(".sections"), current = sections?.querySelector("[aria-current]");
if (current) {
  // On a narrow screen the sections are a strip that scrolls.
  const centre = () => (sections.scrollLeft = current.offsetLeft - (sections.clientWidth - current.offsetWidth) / 2);
  new ResizeObserver(centre).observe(sections);
}
schedule();
