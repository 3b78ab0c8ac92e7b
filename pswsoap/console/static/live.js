// Keeps the regions marked data-live up to date. Every page also works without it.
"use strict";

const seconds = Number(document.body.dataset.refresh);
const stale = document.getElementById("stale");
const shown = new Map([...document.querySelectorAll("[data-live]")].map((r) => [r, r.innerHTML]));

// Replacing a region would take the focus, the selection or an open table away from its reader.
function isInUse(region) {
  const selection = getSelection();
  return (
    region.querySelector(":focus-visible, :active, details[open]") ||
    (!selection.isCollapsed && selection.containsNode(region, true))
  );
}

async function update() {
  const path = document.body.dataset.source || location.pathname + location.search;
  const response = await fetch(location.origin + path);
  if (!response.ok) throw new Error(response.statusText);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  for (const [region, html] of shown) {
    const fresh = page.getElementById(region.id);
    if (fresh && fresh.innerHTML !== html && !isInUse(region)) {
      shown.set(region, fresh.innerHTML);
      region.replaceChildren(...fresh.childNodes);
    }
  }
}

async function tick() {
  if (!document.hidden) {
    stale.hidden = await update().then(() => true, () => false);
  }
  setTimeout(tick, seconds * 1000);
}

stale.textContent = "The service or its database is not answering, so this page may be out of date.";
if (seconds) setTimeout(tick, seconds * 1000);
