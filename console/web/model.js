// What the page knows: the last status, and the history of each call as the events tell it. Time is in slots.

/** @typedef {{ from: number, to: number | null }} Span */
/** @typedef {Span & { lane: string, call: Call, queued: boolean, takenBy: number | null }} Segment */
/** @typedef {{ call: Call, decision: Decision, others: Map<number, Call | undefined> }} Ruling */
/** @typedef {{ view: CallView, ended: number | null, signals: Signal[], rulings: Ruling[], segments: Segment[],
 *    overs: Span[], warnings: Span[] }} Call */
/** @typedef {{ event: NetworkEvent, ruling: Ruling | undefined }} News */

const KEPT_SLOTS = 43_000; // A little more than the timeline's longest span.
const KEPT_NEWS = 60;
const KEPT_SIGNALS = 60;
const DETAILS = ["signal", "floor", "channel_taken", "channel_freed"];

/** @param {Place} place */
export function laneOf({ cell, channel }) {
  return `${cell}/${channel.carrier}/${channel.slot}`;
}

/** @param {number} priority */
export function rank(priority) {
  return priority === 15 ? "emergency" : priority > 11 ? "preemptive" : "ordinary";
}

/** @param {Span[]} spans @param {number} at */
function close(spans, at) {
  for (const span of spans) span.to ??= at;
}

export class Model {
  /** @type {Status | null} */
  status = null;
  /** The newest call under each identifier. @type {Map<number, Call>} */
  calls = new Map();
  /** @type {Segment[]} */
  segments = [];
  /** @type {News[]} */
  news = [];
  /** @type {Map<number, string>} */
  names = new Map();
  /** What the operator clicked. @type {{ call: Call, ruling?: Ruling } | null} */
  chosen = null;
  /** The last decision that had other calls to consider, or else the last of all. @type {Ruling | null} */
  latest = null;
  seq = 0;
  #statusAt = 0;

  /** The present slot, running on for at most a second after the last status. */
  get now() {
    if (!this.status) return 0;
    return this.status.slot + Math.min((performance.now() - this.#statusAt) / 1000, 1) / this.status.slot_seconds;
  }

  /** @param {number} slots */
  milliseconds(slots) {
    return Math.round(slots * (this.status?.slot_seconds ?? 0) * 1000);
  }

  /** @param {Tsi} user */
  name({ mni, ssi }) {
    const home = this.status?.network;
    if (home && (mni.mcc !== home.mcc || mni.mnc !== home.mnc)) return `${ssi} of ${mni.mcc}-${mni.mnc}`;
    return this.names.get(ssi) ?? String(ssi);
  }

  /** @param {CallView} view */
  title({ caller, called, service }) {
    if (caller.ssi === called.ssi && caller.mni.mnc === called.mni.mnc) return "Filler";
    return service.communication === "individual" ? `${this.name(caller)} to ${this.name(called)}` : this.name(called);
  }

  /** @param {Status} status */
  setStatus(status) {
    [this.status, this.#statusAt] = [status, performance.now()];
    for (const [ssi, name] of Object.entries(status.names)) this.names.set(Number(ssi), name);
    this.segments = this.segments.filter(({ to }) => to === null || to > status.slot - KEPT_SLOTS);
    for (const [id, { ended }] of this.calls) if (ended !== null && ended < status.slot - KEPT_SLOTS) this.calls.delete(id);
    if (this.seq >= status.seq) this.#reconcile(status);
  }

  /** Mends what lost events have left out: calls older than the journal, and ends that were never heard. @param {Status} status */
  #reconcile(status) {
    for (const view of status.calls.filter(({ call }) => !this.calls.has(call))) {
      const call = this.#add(view);
      for (const place of view.places) this.#open(call, laneOf(place), view.connected_at ?? view.requested_at, false);
    }
    const current = new Set(status.calls.map(({ call }) => call));
    for (const [id, call] of this.calls) {
      const isMissing = !current.has(id) && call.view.requested_at < status.slot - 72;
      if (isMissing && (call.ended ?? 0) < status.slot - 72) this.#end(call, status.slot, call.segments);
    }
  }

  /** @param {CallView} view */
  #add(view) {
    /** @type {Call} */
    const call = { view, ended: null, signals: [], rulings: [], segments: [], overs: [], warnings: [] };
    this.calls.set(view.call, call);
    return call;
  }

  /** @param {Call} call @param {string} lane @param {number} from @param {boolean} queued */
  #open(call, lane, from, queued) {
    if (call.segments.some((segment) => segment.lane === lane && segment.to === null)) return;
    const segment = { call, lane, from, to: null, queued, takenBy: null };
    call.segments.push(segment);
    this.segments.push(segment);
  }

  /** @param {Call} call @param {number} at @param {Segment[]} segments */
  #end(call, at, segments) {
    call.ended ??= at;
    close([...segments, ...call.overs, ...call.warnings], at);
  }

  /** @param {NetworkEvent} event */
  take(event) {
    this.seq = event.seq;
    if (event.event === "call_requested") this.#add(event);
    const call = "call" in event ? this.calls.get(event.call) : undefined;
    if (call) this.#apply(call, event);
    if (!DETAILS.includes(event.event)) {
      this.news = [{ event, ruling: call?.rulings.at(-1) }, ...this.news.slice(0, KEPT_NEWS)];
    }
  }

  /** @param {Call} call @param {NetworkEvent} event */
  #apply(call, event) {
    switch (event.event) {
      case "decision":
        return this.#decide(call, event);
      case "connected":
        for (const ruling of call.rulings.slice(-1)) ruling.decision = event.decision ?? ruling.decision;
        return;
      case "channel_taken":
        close(call.segments.filter(({ lane }) => lane === `${event.place.cell}/queue`), event.at);
        return this.#open(call, laneOf(event.place), event.at, false);
      case "channel_freed":
        for (const segment of call.segments.filter(({ lane, to }) => lane === laneOf(event.place) && to === null)) {
          [segment.to, segment.takenBy] = [event.at, event.preempted_by];
        }
        return;
      case "warned":
        return void call.warnings.push({ from: event.at, to: null });
      case "spared":
        return close(call.warnings, event.at);
      case "floor":
        close(call.overs, event.at);
        call.overs = call.overs.filter(({ to }) => (to ?? event.at) > event.at - KEPT_SLOTS);
        return void (event.talker && call.overs.push({ from: event.at, to: null }));
      case "signal":
        // The set-up and the end are what a ladder shows, so it is the middle that goes.
        if (call.signals.length >= KEPT_SIGNALS) call.signals.splice(KEPT_SIGNALS / 2, 1);
        return void call.signals.push(event);
      case "priority_raised":
        return void (call.view = { ...call.view, priority: event.priority });
      case "retention_changed":
        return void (call.view = { ...call.view, crv: event.crv });
      case "call_ended":
        return this.#end(call, event.at, call.segments.filter(({ queued }) => queued));
    }
  }

  /** @param {Call} call @param {Decision} decision */
  #decide(call, decision) {
    const others = new Map(decision.candidates.map((other) => [other.call, this.calls.get(other.call)]));
    const ruling = { call, decision, others };
    call.rulings.push(ruling);
    if (others.size || !this.latest?.others.size) this.latest = ruling;
    if (decision.plan === "queue" || decision.warning) {
      for (const cell of decision.cells) this.#open(call, `${cell}/queue`, decision.slot, true);
    }
  }
}
