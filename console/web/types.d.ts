// The parts of the control API's answers that the page reads. `openapi.json` describes them.

interface Mni { mcc: number; mnc: number }
interface Tsi { mni: Mni; ssi: number }
interface Place { cell: number; channel: { carrier: number; slot: number } }
type Point = [number, number];
interface Page<T> { rows: T[]; next: number | null }

interface CallView {
  call: number; caller: Tsi; called: Tsi; requested: number; priority: number; crv: number; area: number | null;
  service: { communication: string }; duplex: boolean; phase: string; talker: Tsi | null; places: Place[];
  waiting_in: number[]; requested_at: number; connected_at: number | null;
}
interface Candidate { call: number; priority: number; crv: number; talking: boolean; verdict: string }
interface Decision {
  call: number; slot: number; requested: number; applied: number; cells: number[]; places: Place[];
  plan: "grant" | "preempt" | "queue"; warning: boolean; candidates: Candidate[];
  slots_to_release: number | null; slots_to_connect: number | null;
}
interface Signal { call: number; pdu: string; uplink: boolean; party: number; slot: number }
interface CallRecord extends CallView {
  id: number; requested_time: number; connected_time: number | null; ended_time: number; cause: number; reason: string;
  caller_name: string | null; called_name: string | null; preempted_by: number | null; decisions: Decision[];
}

type NetworkEvent = { seq: number; time: number; at: number; line: string } & (
  | ({ event: "call_requested" } & CallView)
  | ({ event: "call_ended" } & CallRecord)
  | ({ event: "decision" } & Decision)
  | ({ event: "signal" } & Signal)
  | { event: "channel_taken"; call: number; place: Place }
  | { event: "channel_freed"; call: number; place: Place; preempted_by: number | null }
  | { event: "warned"; call: number; by: number; seconds: number }
  | { event: "spared"; call: number }
  | { event: "connected"; call: number; decision: Decision | null }
  | { event: "priority_raised"; call: number; priority: number }
  | { event: "retention_changed"; call: number; crv: number }
  | { event: "floor"; call: number; talker: Tsi | null }
  | { event: "user_preempted"; call: number; user: Tsi; by: number }
  | { event: "registered"; handset: Tsi }
  | { event: "alarm" | "refused" | "call_refused" }
);

interface Cell {
  cell: number; name: string; position: Point | null; in_service: boolean;
  carriers: { downlink_hz: number; uplink_hz: number }[];
}
interface Radio {
  cells: string[]; device: string; profile: string; sample_rate: number; state: string; problem: string | null;
  peak_dbfs: number; counters: Record<string, number>; margin: { least_ms: number; p1_ms: number; median_ms: number };
}
interface Display { centre_hz: number; span_hz: number; spectrum_dbfs: number[]; constellation: Point[] }
interface SimulatedHandset { issi: number; group: number | null; state: string }
interface Status {
  network: Mni; slot: number; slot_seconds: number; seq: number; cells: Cell[]; calls: CallView[]; handsets: number;
  names: Record<string, string>; links: { network: Mni; up: boolean }[]; radios: Radio[];
  alarms: { id: number; time: number; alarm: string; user: Tsi }[];
  refusals: { handset: Tsi; group: Tsi | null; reason: string }[];
  simulated: SimulatedHandset[] | null;
  store: { problem: string | null; lost_writes: number };
}
interface Handset {
  ssi: number; handset: Tsi; name: string | null; cell: number; present: boolean; groups: number[]; heard: number | null;
  quality: { level_dbfs: number; snr_db: number; frequency_error_hz: number; timing_error_us: number } | null;
}

interface Area {
  cells?: string[]; networks?: Mni[]; circle?: { centre: Point; km: number };
  rectangle?: { from: Point; to: Point }; corridor?: { line: Point[]; km: number };
}
interface Definitions {
  pc?: { low: number; high: number }; pc_non_member?: { low: number; high: number };
  ppc?: number; ppc_non_member?: number; crv?: { default: number; max: number };
}
interface Entry extends Definitions {
  id: number | string; name?: string; speech?: Definitions; data?: Definitions; areas?: Record<string, Area>;
  authorized?: boolean; members?: (number | string)[]; important?: number[]; area_inhibition?: boolean;
}
interface Listing {
  first: number; last: number; role: "subscriber" | "group" | null; defined: boolean; undelivered: string[];
  ppc_deactivated: boolean; entry: Entry;
}
