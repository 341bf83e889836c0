// This script opens an embedded link, talks to the page around the frame, and notices when the session ends.
"use strict";

{
  const { parents, sessionUrl, ended } = document.documentElement.dataset;
  const framed = parents !== undefined && parent !== window;

  // A message for any origin but the parent's is dropped by the browser, with a complaint.
  const tell = (message) => {
    const known = location.ancestorOrigins?.[0];
    for (const origin of parents.split(" ")) {
      if (!known || known === "null" || known === origin) parent.postMessage(message, origin);
    }
  };

  // A chat preview that runs scripts has the link as a page of its own, so it does not get past this.
  const link = document.querySelector("form[data-open]");
  if (link && (framed || link.dataset.open === "always")) {
    document.documentElement.classList.add("opening");
    link.submit();
  } else if (framed) {
    // The body is as high as its content, whatever the frame's height, so the frame can shrink too.
    const measure = () => {
      const bottoms = [...document.querySelectorAll("body, .menu[open] .popup")].map((part) => part.getBoundingClientRect().bottom);
      tell({ type: "sealpost:height", height: Math.ceil(Math.max(...bottoms) + scrollY) });
    };
    // Browsers put off the observer while a frame is out of sight, so the first height does not wait for it.
    measure();
    new ResizeObserver(measure).observe(document.body);
    document.addEventListener("toggle", measure, true);
    tell({ type: ended === undefined ? "sealpost:page" : "sealpost:expired" });
    // Browsers ignore autofocus in another site's frame.
    document.querySelector("[aria-invalid], [role=alert][autofocus]")?.focus();
  }

  const watch = async () => {
    const answer = await fetch(sessionUrl, { signal: AbortSignal.timeout(10000) }).catch(() => null);
    // Unlike a reload, this never sends a form again.
    if (answer?.status === 401) location.replace(location.pathname + location.search);
    else setTimeout(watch, 2000);
  };
  if (sessionUrl) setTimeout(watch, 2000);
}
