// Asks the server what is new, one request at a time, for as long as the page is open.

const POLL_MS = 500;
const LONGEST_RETRY_MS = 4000;
const DEADLINE_MS = 10_000;
const SCENE_DEADLINE_MS = 60_000;
const TOKEN = new URLSearchParams(location.search).get("token");

class Refusal extends Error {
  constructor(status) {
    super(`the server answered ${status}`);
    this.status = status;
  }
}

class Silence extends Error {}

async function fetchJson(route, query = {}, deadline = DEADLINE_MS) {
  const url = new URL(route, location.href);
  url.search = new URLSearchParams(query);
  const headers = TOKEN ? { Authorization: `Bearer ${TOKEN}` } : {};
  let response;
  try {
    response = await fetch(url, { headers, cache: "no-store", signal: AbortSignal.timeout(deadline) });
    if (response.ok) return await response.json();
  } catch (cause) {
    throw new Silence("the server did not answer", { cause });
  }
  throw new Refusal(response.status);
}

// Calls `page.startOver(scene)` for each run of the server, `page.forgetTrips()` when some may have
// been corrected or erased, `page.update(now)` for each answer, and
// `page.showConnection(state)` with "live", "lost" or "locked".
async function follow(page) {
  let [run, after, revision, failures] = [null, null, null, 0];
  for (;;) {
    const began = performance.now();
    try {
      let now = await fetchJson("map/now", after === null ? {} : { after });
      if (now.run !== run) {
        page.startOver(await fetchJson("map/scene", {}, SCENE_DEADLINE_MS));
        const asked = now.run;
        if (after !== null) now = await fetchJson("map/now"); // the cursor was another run's
        run = asked;
      }
      if (revision !== null && now.revision !== revision) {
        now = await fetchJson("map/now");
        page.forgetTrips();
      }
      ({ after, revision } = now);
      page.update(now);
      page.showConnection("live");
      failures = 0;
    } catch (error) {
      if (!(error instanceof Refusal || error instanceof Silence)) console.error(error);
      if (error.status === 400) [run, after] = [null, null];
      page.showConnection(error.status === 401 ? "locked" : "lost");
      failures += 1;
    }
    const period = Math.min(POLL_MS * 1.5 ** failures, LONGEST_RETRY_MS);
    await new Promise((resolve) => setTimeout(resolve, Math.max(100, period - (performance.now() - began))));
  }
}
