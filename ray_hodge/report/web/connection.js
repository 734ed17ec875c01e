// Asks the server what stands now, one request at a time, for as long as the page is open.
//
// Each answer names all the trips and alerts that the page is to show, and brings only those that came after the last
// answer. The page keeps nothing else. So whatever was corrected, erased or deleted, it shows what a fresh one would.

const POLL_MS = 500;
const LONGEST_RETRY_MS = 4000;
const DEADLINE_MS = 10_000;
const SCENE_DEADLINE_MS = 60_000;
const TOKEN = new URLSearchParams(location.search).get("token")?.replaceAll(" ", "+"); // a query reads + as a space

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

// Calls `page.startOver(scene)` for each run of the server, `page.update(now)` for each answer, and
// `page.showConnection(state)` with "live", "lost" or "locked". `page.query` says which trips and targets it wants.
class Connection {
  #run = null;
  #after = "0";
  #records = new Map(); // the trips and alerts of the last answer, by id
  #wake = () => {};

  constructor(page) {
    this.page = page;
  }

  askSoon() {
    this.#wake();
  }

  async follow() {
    for (let failures = 0; ; ) {
      const began = performance.now();
      try {
        await this.#ask();
        this.page.showConnection("live");
        failures = 0;
      } catch (error) {
        if (!(error instanceof Refusal || error instanceof Silence)) console.error(error);
        this.page.showConnection(error.status === 401 ? "locked" : "lost");
        failures += 1;
      }
      const period = Math.min(POLL_MS * 1.5 ** failures, LONGEST_RETRY_MS);
      await new Promise((resolve) => {
        this.#wake = resolve;
        setTimeout(resolve, Math.max(100, period - (performance.now() - began)));
      });
    }
  }

  async #ask() {
    const query = this.page.query;
    let now = await fetchJson("map/now", { ...query, after: this.#after }).catch((error) => {
      if (error.status !== 400) throw error;
      return fetchJson("map/now", query); // the cursor was another state's
    });
    if (now.run !== this.#run) {
      this.page.startOver(await fetchJson("map/scene", {}, SCENE_DEADLINE_MS));
      this.#run = now.run;
      this.#records = new Map();
    }
    if (!this.#learn(now)) {
      now = await fetchJson("map/now", query);
      if (now.run !== this.#run) return;
      this.#learn(now);
    }
    this.#after = now.after;
    const { trips, alerts } = now.standing;
    const recordsOf = (ids) => ids.map((id) => this.#records.get(id));
    this.page.update({ ...now, query, trips: recordsOf(trips), alerts: recordsOf(alerts) });
  }

  // Keeps the records that stand. Returns whether it has them all.
  #learn({ run, standing, sent, trips, alerts }) {
    const known = this.#records;
    const ids = [...sent.trips, ...sent.alerts];
    [...trips, ...alerts].forEach((record, i) => known.has(ids[i]) || known.set(ids[i], { ...record, id: `${run} ${ids[i]}` }));
    const wanted = [...standing.trips, ...standing.alerts];
    this.#records = new Map(wanted.filter((id) => known.has(id)).map((id) => [id, known.get(id)]));
    return this.#records.size === wanted.length;
  }
}
