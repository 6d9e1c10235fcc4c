// The server renders the lists; this only fetches them again.
async function refresh() {
  const live = document.getElementById("live");
  let isFresh = true;
  if (!document.hidden) {
    try {
      const answer = await fetch(location.href);
      isFresh = answer.ok;
      if (isFresh) {
        const page = new DOMParser().parseFromString(await answer.text(), "text/html");
        const latest = page.getElementById("live");
        if (!latest) return location.reload(); // signed out
        if (latest.innerHTML !== live.innerHTML) live.innerHTML = latest.innerHTML;
      }
    } catch {
      isFresh = false;
    }
    document.getElementById("offline").hidden = isFresh;
  }
  setTimeout(refresh, live.querySelector(".queued, .running") ? 1000 : 3000);
}
setTimeout(refresh, 1000);
