//! Call records for the store: of calls that have ended, and of those that a crash would cut off.

use std::collections::BTreeSet;

use clearway_air::{CallId, SlotTime};
use clearway_cmce::{CallView, Event as CallEvent};
use serde_json::{Value, json};

use crate::Controller;
use crate::store::Store;

/// How often running calls are written again, and so how much of its length a cut-off call may lack.
const REFRESH_SLOTS: u64 = 10 * SlotTime::MULTIFRAME;
/// "Cause not defined or unknown" (14.8.18).
const UNKNOWN_CAUSE: u8 = 0;

#[derive(Default)]
pub(super) struct Records {
    /// Running calls that the store does not have as they now are.
    changed: BTreeSet<CallId>,
    refreshed: SlotTime,
}

impl Records {
    /// `now` is in seconds since 1970.
    pub fn note(&mut self, event: &CallEvent, controller: &Controller, store: &Store, now: f64) {
        match event {
            CallEvent::CallRequested(CallView { call, .. })
            | CallEvent::Connected { call, .. }
            | CallEvent::PriorityRaised { call, .. }
            | CallEvent::RetentionChanged { call, .. } => _ = self.changed.insert(*call),
            CallEvent::CallEnded(record) => {
                let mut stored = spelt_out(json!(record), &record.call, record.ended_at, controller, now);
                stored["reason"] = json!(record.cause.to_string());
                store.add_call(record.call.call, stored);
            }
            _ => {}
        }
    }

    /// Gives the store each running call as if the station had died now.
    pub fn keep_running(&mut self, controller: &Controller, store: &Store, now: impl Fn() -> f64) {
        let slot = controller.now();
        let is_due = slot.since(self.refreshed) >= REFRESH_SLOTS;
        if is_due {
            self.refreshed = slot;
        } else if self.changed.is_empty() {
            return;
        }
        for call in controller.snapshot().calls {
            if is_due || self.changed.contains(&call.call) {
                let mut record = json!(call);
                record["ended_at"] = json!(slot);
                record["cause"] = json!(UNKNOWN_CAUSE);
                record["preempted_by"] = Value::Null;
                record["decisions"] = json!([]);
                let mut stored = spelt_out(record, &call, slot, controller, now());
                stored["reason"] = json!("the station stopped during the call");
                stored["interrupted"] = json!(true);
                store.set_running(call.call, stored);
            }
        }
        self.changed.clear();
    }
}

/// Slots and identities mean little after a restart, so a stored record also has times and names.
fn spelt_out(mut record: Value, call: &CallView, end: SlotTime, controller: &Controller, now: f64) -> Value {
    let time =
        |slot: SlotTime| ((now - SlotTime(controller.now().since(slot)).seconds()) * 1e3).round() / 1e3;
    let directory = controller.directory();
    record["requested_time"] = json!(time(call.requested_at));
    record["connected_time"] = json!(call.connected_at.map(time));
    record["ended_time"] = json!(time(end));
    record["caller_name"] = json!(directory.name(call.caller));
    record["called_name"] = json!(directory.name(call.called));
    record
}
