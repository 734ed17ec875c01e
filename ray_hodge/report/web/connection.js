// The live page's link to the server, which it polls, one request at a time, for as long as the page is open.
//
// Each answer lists the ids of all the trips and alerts that the page is to show, as `standing`. It brings the records
// of only those that came after the previous answer, whose ids are in `sent`. The page keeps no record that is not
// listed. So whatever was corrected, erased or deleted, it shows what a freshly opened page would.

const POLL_MS = 500;
const RETRY_BACKOFF = 1.5; // each failure in a row makes the time between polls this many times longer
const MAX_RETRY_MS = 4000;
const MIN_PAUSE_MS = 100; // between an answer and the next poll
const REQUEST_TIMEOUT_MS = 10_000;
const SCENE_TIMEOUT_MS = 60_000;

const HTTP_BAD_REQUEST = 400;
const HTTP_UNAUTHORIZED = 401;

// The token in the page's address, if any. A query reads "+" as a space, so that is undone.
const TOKEN = new URLSearchParams(location.search).get("token")?.replaceAll(" ", "+");

// The error for a request that the server answered with a status other than success.
class HttpError extends Error {
  constructor(status) {
    super(`the server answered ${status}`);
    this.status = status;
  }
}

// The error for a request to which no readable answer came in time.
class NoAnswerError extends Error {}

// Fetches JSON from a path that is relative to the page. Throws an HttpError or a NoAnswerError if that fails.
async function fetchJson(path, query = {}, timeoutMs = REQUEST_TIMEOUT_MS) {
  const url = new URL(path, location.href);
  url.search = new URLSearchParams(query);
  const headers = TOKEN ? { Authorization: `Bearer ${TOKEN}` } : {};

  let response;
  try {
    response = await fetch(url, { headers, cache: "no-store", signal: AbortSignal.timeout(timeoutMs) });
    if (response.ok) return await response.json();
  } catch (cause) {
    throw new NoAnswerError("the server did not answer", { cause });
  }
  throw new HttpError(response.status);
}

// Polls the server, and keeps a page up to date through these members of it:
//   query                   which trips and movers the page wants
//   startOver(scene)        called once for each run of the server
//   update(snapshot)        called with each answer, completed with its `query` and all of its `trips` and `alerts`
//   showConnection(state)   called after each poll, with "live", "lost" or "locked"
class Connection {
  #runId = null; // changes when the server is restarted
  #cursor = "0"; // where in the server's events the last answer ended
  #recordsById = new Map(); // the trips and alerts that the last answer listed
  #endPause = () => {};

  constructor(page) {
    this.page = page;
  }

  // Cuts short the pause before the next poll. It does nothing while a request is under way.
  pollSoon() {
    this.#endPause();
  }

  async pollForever() {
    let failures = 0;
    while (true) {
      const startedAt = performance.now();
      try {
        await this.#poll();
        this.page.showConnection("live");
        failures = 0;
      } catch (error) {
        const isExpected = error instanceof HttpError || error instanceof NoAnswerError;
        if (!isExpected) console.error(error);
        this.page.showConnection(error.status === HTTP_UNAUTHORIZED ? "locked" : "lost");
        failures += 1;
      }

      const period = Math.min(POLL_MS * RETRY_BACKOFF ** failures, MAX_RETRY_MS);
      const elapsed = performance.now() - startedAt;
      await this.#pause(Math.max(MIN_PAUSE_MS, period - elapsed));
    }
  }

  #pause(milliseconds) {
    return new Promise((resolve) => {
      this.#endPause = resolve;
      setTimeout(resolve, milliseconds);
    });
  }

  async #poll() {
    const query = this.page.query;
    let answer = await this.#fetchSinceCursor(query);
    if (answer.run !== this.#runId) {
      const scene = await fetchJson("map/scene", {}, SCENE_TIMEOUT_MS);
      this.page.startOver(scene);
      this.#runId = answer.run;
      this.#recordsById = new Map();
    }

    const hasAllRecords = this.#mergeRecords(answer);
    if (!hasAllRecords) {
      // With no cursor, the server sends every record that it lists.
      answer = await fetchJson("map/now", query);
      if (answer.run !== this.#runId) return;
      this.#mergeRecords(answer);
    }
    this.#cursor = answer.after;

    const trips = answer.standing.trips.map((id) => this.#recordsById.get(id));
    const alerts = answer.standing.alerts.map((id) => this.#recordsById.get(id));
    this.page.update({ ...answer, query, trips, alerts });
  }

  async #fetchSinceCursor(query) {
    try {
      return await fetchJson("map/now", { ...query, after: this.#cursor });
    } catch (error) {
      if (error.status !== HTTP_BAD_REQUEST) throw error;
      // The cursor came from a server with another state.
      return fetchJson("map/now", query);
    }
  }

  // Stores an answer's new records, and drops those that it does not list.
  // Returns whether all the listed ones are held.
  #mergeRecords({ run, standing, sent, trips, alerts }) {
    const known = this.#recordsById;
    const sentIds = [...sent.trips, ...sent.alerts];
    const sentRecords = [...trips, ...alerts];
    for (const [i, record] of sentRecords.entries()) {
      const id = sentIds[i];
      if (!known.has(id)) known.set(id, { ...record, id: `${run} ${id}` });
    }

    const listedIds = [...standing.trips, ...standing.alerts];
    const heldIds = listedIds.filter((id) => known.has(id));
    this.#recordsById = new Map(heldIds.map((id) => [id, known.get(id)]));
    return this.#recordsById.size === listedIds.length;
  }
}
