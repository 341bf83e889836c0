// The page's side of the frame. Load it before the frame, so that it misses no message.
"use strict";

addEventListener("message", ({ source, origin, data }) => {
  const frame = document.getElementById("portal");
  if (!frame || source !== frame.contentWindow || origin !== new URL(frame.src).origin) return;

  if (data.type === "sealpost:height") {
    frame.style.height = `${data.height}px`;
  } else if (data.type === "sealpost:page" && frame.getBoundingClientRect().top < 0) {
    frame.scrollIntoView();
  } else if (data.type === "sealpost:expired") {
    frame.hidden = true;
    document.getElementById("expired").hidden = false;
  }
});
