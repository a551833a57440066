// Keeps the page fresh. The server has escaped every value, and the page works without this.
const REFRESH_MS = 30000;
const CATCH_UP_MS = 1500;
let latest = null;

function show(fresh) {
  const old = document.getElementById("home");
  for (const details of old.querySelectorAll("details[open]")) fresh.querySelector(`#${details.id}`)?.toggleAttribute("open", true);
  const scrolled = [...old.querySelectorAll(".scroll")].map(({id, scrollTop, scrollLeft}) => [id, scrollLeft, scrollTop]);
  const focused = document.activeElement.id;
  old.replaceWith(fresh);
  for (const [id, left, top] of scrolled) document.getElementById(id)?.scrollTo(left, top);
  if (focused) document.getElementById(focused)?.focus({preventScroll: true});
}

async function refresh() {
  clearTimeout(latest);
  if (!document.hidden) {
    try {
      const answer = await fetch(location.href, {signal: AbortSignal.timeout(REFRESH_MS)});
      const page = new DOMParser().parseFromString(await answer.text(), "text/html");
      const fresh = page.getElementById("home");
      if (!fresh) throw new Error(answer.statusText);
      if (getSelection().isCollapsed) show(fresh);
      document.title = page.title;
      document.getElementById("offline").hidden = true;
    } catch {
      document.getElementById("offline").hidden = false;
    }
  }
  schedule();
}

function schedule() {
  clearTimeout(latest);
  latest = setTimeout(refresh, document.querySelector(".unread") ? CATCH_UP_MS : REFRESH_MS);
}

document.addEventListener("visibilitychange", refresh);
schedule();
