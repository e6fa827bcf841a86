//! The station's real threads, on a radio inside this process.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, mpsc};

use clearway_air::sap::{Indication, Request};
use clearway_air::{CellId, SlotTime};
use clearway_bsc::runtime::Control;
use clearway_sim::measure::{BareController, Pacing, Rig};
use clearway_sim::{Scenario, Seen};

const RIG: Rig = Rig { sample_rate: 144_000, pacing: Pacing::FlatOut, measure_from: 0.0 };
const THREADS: [&[u8]; 4] = [b"cw-rx\0", b"cw-mac\0", b"cw-tx\0", b"cw-control\0"];

/// Threads are told by their names, so only one station may run at a time.
static ONE_STATION: Mutex<()> = Mutex::new(());
static COUNTING: AtomicBool = AtomicBool::new(false);
static CALLS: [AtomicU64; 4] = [const { AtomicU64::new(0) }; 4];

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[expect(unsafe_code, reason = "an allocator, which asks the kernel for its thread's name")]
// SAFETY: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if COUNTING.load(Relaxed) {
            let mut name = [0_u8; 16];
            // SAFETY: the call writes at most 16 bytes.
            unsafe { libc::prctl(libc::PR_GET_NAME, name.as_mut_ptr()) };
            THREADS
                .iter()
                .position(|thread| name.starts_with(thread))
                .inspect(|&at| _ = CALLS[at].fetch_add(1, Relaxed));
        }
        // SAFETY: the caller's promises hold.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises hold.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Two carriers with registrations, a weak talker, a long text, a pre-emption and releases.
fn busy_cell() -> Scenario {
    let mut text = String::from(
        "[network]\nmcc = 901\nmnc = 9999\nadmit = 'all'\n[[cell]]\nname = 'lab'\nlocation_area = 1\ncolour_code = 1\n\
         carriers = ['438.025 MHz', '438.05 MHz']\nduplex_spacing = '5 MHz'\n[sim]\nduration = 16\n",
    );
    for n in 0..8 {
        let (group, snr, priority) = (9000 + n, if n == 0 { 9 } else { 30 }, if n == 7 { 15 } else { 1 });
        text +=
            &format!("[[group]]\nid = {group}\n[[handset]]\nissi = 10{n}\ngroups = [{group}]\nsnr = {snr}\n");
        text += &format!("[[handset]]\nissi = 20{n}\ngroups = [{group}]\n");
        text += &format!(
            "[[step]]\nat = {}\nhandset = 10{n}\ndo = 'call'\nto = {group}\npriority = {priority}\n",
            9.0 + 0.5 * f64::from(n)
        );
    }
    text +=
        &format!("[[step]]\nat = 8\nhandset = 207\ndo = 'sds'\nto = 206\ntext = '{}'\n", "long ".repeat(20));
    text += "[[step]]\nat = 14\nhandset = 107\ndo = 'hang_up'\n";
    text += "[[expect]]\nhandset = 207\nevent = 'heard'\n[[expect]]\nhandset = 206\nevent = 'sds'\n[[expect]]\nevent = 'released'\ncause = 9\n";
    Scenario::parse(&text).unwrap()
}

#[test]
fn the_rx_mac_and_tx_threads_never_allocate() {
    let (_alone, scenario) = (ONE_STATION.lock(), busy_cell());
    let control = BareController::new(&scenario.networks[0]);
    let report = RIG
        .run_with(&scenario, control, |seconds| COUNTING.store((0.1..15.9).contains(&seconds), Relaxed))
        .unwrap();
    assert_eq!(report.verdict.unmet, [""; 0]);
    let [rx, mac, tx, controller] = CALLS.each_ref().map(|calls| calls.load(Relaxed));
    assert_eq!([rx, mac, tx], [0; 3]);
    assert!(controller > 0, "the controller does allocate, so the counting is at fault");
}

/// A controller that hangs from a given slot until it is let go.
struct Stalling {
    inner: BareController,
    from: SlotTime,
    until: Option<mpsc::Receiver<()>>,
}

impl Control for Stalling {
    fn handle_indication(&mut self, cell: CellId, indication: &Indication) {
        self.inner.handle_indication(cell, indication);
    }

    fn tick(&mut self, now: SlotTime) {
        self.until.take_if(|_| now >= self.from).inspect(|signal| _ = signal.recv());
        self.inner.tick(now);
    }

    fn poll_request(&mut self) -> Option<(CellId, Request)> {
        self.inner.poll_request()
    }

    fn shut_down(&mut self) {
        self.inner.shut_down();
    }
}

#[test]
fn a_stalled_controller_never_stops_the_downlink() {
    let (_alone, scenario) = (ONE_STATION.lock(), busy_cell());
    let (release, until) = mpsc::channel();
    let control = Stalling {
        inner: BareController::new(&scenario.networks[0]),
        from: SlotTime(SlotTime::slots(2.0)),
        until: Some(until),
    };
    let mut release = Some(release);
    let report =
        RIG.run_with(&scenario, control, |seconds| drop(release.take_if(|_| seconds > 5.0))).unwrap();
    let counters = report.radio.counters;
    assert!(counters.controller_late >= 50 && counters.slots >= SlotTime::slots(16.0), "{counters:?}");
    assert_eq!((counters.late_slots, counters.skipped_slots), (0, 0));
    assert!(!report.events.iter().any(|event| matches!(event.seen, Seen::LinkFailed { .. })));
    assert_eq!(report.verdict.unmet, [""; 0], "service goes on once it wakes");
}
