//! What has happened lately: the newest events, and the alarms and refusals that await the operator.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use clearway_air::{CallId, Ssi, SsiRange, Tsi};
use clearway_bsc::{Event, Happening, Operator};
use clearway_cmce::{Alarm, Event as CallEvent};
use clearway_mobility::Event as MobilityEvent;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::watch;
use utoipa::ToSchema;

use crate::api::schema;
use crate::metrics::Counts;

/// A client that falls further behind than this sees a jump in `seq`.
const MOST_EVENTS: usize = 10_000;
/// Of JSON. A decision in a large cell is long.
const MOST_EVENT_BYTES: usize = 8 << 20;
/// Of alarms, and of refusals. The oldest go first.
const MOST_NOTICES: usize = 100;

/// An event as clients get it.
#[derive(Serialize, ToSchema)]
#[schema(as = Event)]
pub struct Numbered<'a> {
    /// Rises by one. A jump means that the client fell behind.
    seq: u64,
    /// Seconds since 1970.
    time: f64,
    #[serde(flatten)]
    #[schema(value_type = schema::Happening)]
    event: &'a Event,
    /// The event in words.
    line: String,
}

/// An alarm that the operator has not yet acknowledged.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct RaisedAlarm {
    id: u64,
    /// Seconds since 1970.
    time: f64,
    #[schema(value_type = schema::Alarm)]
    alarm: Alarm,
    #[schema(value_type = schema::Identity)]
    user: Tsi,
    /// Null for a status, and for an alarm from before the station last started.
    #[schema(required, value_type = Option<schema::CallId>)]
    call: Option<CallId>,
}

/// A handset, or with `group` a handset's attachment, that was turned away.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Refusal {
    /// Seconds since 1970.
    time: f64,
    #[schema(value_type = schema::Identity)]
    handset: Tsi,
    #[schema(required, value_type = Option<schema::Identity>)]
    group: Option<Tsi>,
    reason: String,
}

#[derive(Default)]
pub struct Notices {
    pub alarms: VecDeque<RaisedAlarm>,
    pub refusals: VecDeque<Refusal>,
}

#[derive(Default)]
struct Recent {
    /// The JSON of each, with its number.
    events: VecDeque<(u64, Arc<str>)>,
    bytes: usize,
}

pub struct Journal {
    operator: Operator,
    /// The highest `id` of the alarms from before this start, above which new ones are numbered.
    stored_id: u64,
    recent: Mutex<Recent>,
    notices: Mutex<Notices>,
    newest: watch::Sender<u64>,
    pub counts: Counts,
}

fn push<T>(ring: &mut VecDeque<T>, item: T) {
    if ring.len() == MOST_NOTICES {
        ring.pop_front();
    }
    ring.push_back(item);
}

impl Journal {
    /// Starts with the alarms that the store has kept.
    pub fn new(operator: Operator) -> Self {
        let stored = operator.stored_alarms().iter().filter_map(|alarm| RaisedAlarm::deserialize(alarm).ok());
        // A call's identifier now means another call.
        let alarms: VecDeque<_> = stored.map(|alarm| RaisedAlarm { call: None, ..alarm }).collect();
        Self {
            operator,
            stored_id: alarms.iter().map(|alarm| alarm.id).max().unwrap_or(0),
            recent: Mutex::default(),
            notices: Mutex::new(Notices { alarms, refusals: VecDeque::new() }),
            newest: watch::Sender::default(),
            counts: Counts::default(),
        }
    }

    /// False if there is no such alarm.
    pub fn acknowledge(&self, id: u64) -> bool {
        let mut notices = self.notices();
        let Some(at) = notices.alarms.iter().position(|alarm| alarm.id == id) else { return false };
        notices.alarms.remove(at);
        self.store_alarms(&notices);
        true
    }

    /// The caller holds the lock, so lists reach the store in their order.
    fn store_alarms(&self, notices: &Notices) {
        self.operator.keep_alarms(notices.alarms.iter().map(|alarm| json!(alarm)).collect());
    }

    pub fn add(&self, time: f64, event: &Event) {
        let seq = self.newest() + 1;
        self.counts.count(event);
        let mut notices = self.notices();
        notices.note(self.stored_id.saturating_add(seq), time, event);
        if matches!(event.what, Happening::Call(CallEvent::Alarm { .. })) {
            self.store_alarms(&notices);
        }
        drop(notices);
        if let Ok(json) = serde_json::to_string(&Numbered { seq, time, event, line: event.to_string() }) {
            let Recent { events, bytes } = &mut *self.recent.lock().unwrap_or_else(PoisonError::into_inner);
            *bytes += json.len();
            events.push_back((seq, json.into()));
            while events.len() > MOST_EVENTS || *bytes > MOST_EVENT_BYTES {
                *bytes -= events.pop_front().map_or(*bytes, |(_, json)| json.len());
            }
        }
        self.newest.send_replace(seq);
    }

    pub fn newest(&self) -> u64 {
        *self.newest.borrow()
    }

    pub fn notices(&self) -> MutexGuard<'_, Notices> {
        self.notices.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The oldest events that are numbered above `seq`.
    pub fn after(&self, seq: u64, limit: usize) -> Vec<(u64, Arc<str>)> {
        let events = &self.recent.lock().unwrap_or_else(PoisonError::into_inner).events;
        events.range(events.partition_point(|event| event.0 <= seq)..).take(limit).cloned().collect()
    }

    pub async fn wait_beyond(&self, seq: u64) {
        // The sender is ours, so it cannot have gone.
        let _ = self.newest.subscribe().wait_for(|&newest| newest > seq).await;
    }
}

impl Notices {
    fn note(&mut self, id: u64, time: f64, event: &Event) {
        let (handset, group, reason) = match &event.what {
            &Happening::Call(CallEvent::Alarm { alarm, user, call }) => {
                self.alarms.retain(|old| (old.alarm, old.user) != (alarm, user));
                return push(&mut self.alarms, RaisedAlarm { id, time, alarm, user, call });
            }
            Happening::Mobility(MobilityEvent::Registered { handset, .. }) => {
                return self.refusals.retain(|old| old.handset != *handset || old.group.is_some());
            }
            Happening::Mobility(MobilityEvent::Refused { handset, reason, .. }) => {
                (*handset, None, reason.as_str())
            }
            Happening::Mobility(MobilityEvent::GroupRefused { handset, group }) => {
                (*handset, Some(*group), "the group is not listed, or the handset is no member")
            }
            _ => return,
        };
        self.refusals.retain(|old| (old.handset, old.group) != (handset, group));
        push(&mut self.refusals, Refusal { time, handset, group, reason: reason.into() });
    }

    /// These identities have been listed or edited, which answers their refusals.
    pub fn settle(&mut self, ids: SsiRange) {
        let subject = |refusal: &Refusal| -> Ssi { refusal.group.unwrap_or(refusal.handset).ssi };
        self.refusals.retain(|refusal| !ids.contains(subject(refusal)));
    }
}
