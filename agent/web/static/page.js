// The page works without this. It refreshes in place, says when it cannot, searches as one types, and shows
// values under a finger.
"use strict";

const PERIOD = 10000; // ms
const PATIENCE = 25000;
const TYPING_PAUSE = 200;
let busy = false;
let typing;

async function refresh() {
  if (document.hidden || busy) return;
  busy = true;
  const query = location.search;
  try {
    // Not location.href, as fetch refuses an address that holds a password.
    const address = location.origin + location.pathname + query;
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
  if (query !== location.search) refresh(); // more was typed meanwhile
}

function show(page) {
  const controls = () => [...document.querySelectorAll("main a, main button")];
  const name = (each) => `${each.getAttribute("href")} ${each.textContent}`;
  const focused = controls().find((each) => each === document.activeElement);
  const [main, search] = ["main", "#search"].map((each) => document.querySelector(each));
  const parts = [...page.querySelector("main").children];
  const place = parts.findIndex((part) => part.id === "search");
  document.title = page.title;
  if (search && place >= 0) {
    // The box itself stays, or it would lose its text, its cursor and a phone's keyboard.
    for (const part of [...main.childNodes]) if (part !== search) part.remove();
    search.before(...parts.slice(0, place));
    search.after(...parts.slice(place + 1));
  } else {
    main.replaceChildren(...parts);
  }
  if (focused) controls().find((each) => name(each) === name(focused))?.focus({ preventScroll: true });
}

document.addEventListener("input", ({ target }) => {
  clearTimeout(typing);
  typing = setTimeout(() => {
    const address = new URL(location.pathname, document.URL);
    if (target.value) address.searchParams.set("q", target.value);
    history.replaceState(null, "", address);
    refresh();
  }, TYPING_PAUSE);
});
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
