// The page works without this. It refreshes in place, says when it cannot, and shows values under a finger.
"use strict";

const PERIOD = 10000; // ms
const PATIENCE = 25000;
let busy = false;

async function refresh() {
  if (document.hidden || busy) return;
  busy = true;
  try {
    // Not location.href, as fetch refuses an address that holds a password.
    const address = location.origin + location.pathname + location.search;
    const reply = await fetch(address, { signal: AbortSignal.timeout(PATIENCE) });
    // A problem that ends while its page is open may leave a 404, which says so.
    if (!reply.ok && reply.status !== 404) throw new Error(reply.statusText);
    show(new DOMParser().parseFromString(await reply.text(), "text/html"));
    document.getElementById("stale").hidden = true;
  } catch {
    document.getElementById("stale").hidden = false;
    document.title = "Out of date · icid-agent";
  }
  busy = false;
}

function show(page) {
  const controls = () => [...document.querySelectorAll("main a, main button")];
  const name = (each) => `${each.getAttribute("href")} ${each.textContent}`;
  const focused = controls().find((each) => each === document.activeElement);
  document.title = page.title;
  document.querySelector("main").replaceWith(page.querySelector("main"));
  if (focused) controls().find((each) => name(each) === name(focused))?.focus({ preventScroll: true });
}

document.addEventListener("pointerover", ({ target }) => {
  for (const readout of document.querySelectorAll(".readout[data-whole]")) {
    readout.textContent = readout.dataset.whole;
  }
  if (target.matches(".probes rect")) {
    const readout = target.closest("figure").querySelector(".readout");
    readout.dataset.whole = readout.textContent;
    readout.textContent = target.textContent;
  }
});
document.addEventListener("visibilitychange", refresh);
setInterval(refresh, PERIOD);
