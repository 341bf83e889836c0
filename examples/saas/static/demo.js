// The demo's two buttons work without a reload, which would open the portal afresh.
"use strict";

const show = (id, text) => {
  const element = document.getElementById(id);
  if (element.textContent !== text) element.textContent = text;
};

// An answer that a later request has overtaken is dropped.
let asked = 0, shown = 0;

async function call(method, path) {
  const turn = ++asked;
  const answer = await fetch(path, { method }).catch(() => null);
  if (answer?.redirected) return; // signed out in another tab
  if (!answer?.ok) return show("orders", answer ? await answer.text() : "The example has stopped.");
  const { orders, received, off } = await answer.json();
  if (turn < shown) return;
  shown = turn;
  show("orders", `${orders} placed`);
  show("received", `${off ? "Off" : "On"}, ${received} received`);
  show("switch", off ? "Switch it on" : "Switch it off");
}

for (const button of document.querySelectorAll("[data-post]")) {
  button.addEventListener("click", () => call("POST", button.dataset.post));
}
call("GET", "/receiver");
setInterval(() => call("GET", "/receiver"), 1000);
