//! `[[expect]]`.

use clearway_air::Ssi;
use clearway_sdr_config::Invalid;
use serde_json::{Map, Value};
use toml::Table;

use super::{Scenario, missing, steps, suggest, take};
use crate::event::Seen;
use crate::load::PriorityReport;

/// What some events of a run must look like, and how many did.
#[derive(Debug, Clone)]
pub(crate) struct Expectation {
    /// It is about the events of this network's controller, not those of handsets.
    pub network: Option<usize>,
    pub handset: Option<Ssi>,
    pub event: String,
    equal: Map<String, Value>,
    at_least: Map<String, Value>,
    at_most: Map<String, Value>,
    between: [f64; 2],
    /// Exactly this many; without it, one or more.
    count: Option<u64>,
    written: String,
    found: u64,
    /// The first event that matched, and the last of its kind that did not.
    example: Option<Value>,
    near_miss: Option<Value>,
}

/// Whether `found` has all that `wanted` has. Lists must be of one length.
fn contains(found: &Value, wanted: &Value) -> bool {
    match (found, wanted) {
        (Value::Object(found), Value::Object(wanted)) => {
            wanted.iter().all(|(key, wanted)| found.get(key).is_some_and(|found| contains(found, wanted)))
        }
        (Value::Array(found), Value::Array(wanted)) => {
            found.len() == wanted.len()
                && found.iter().zip(wanted).all(|(found, wanted)| contains(found, wanted))
        }
        (Value::Number(found), Value::Number(wanted)) => found.as_f64() == wanted.as_f64(),
        _ => found == wanted,
    }
}

fn json(table: Table) -> Map<String, Value> {
    table.into_iter().map(|(key, value)| (key, serde_json::to_value(value).unwrap_or_default())).collect()
}

impl Expectation {
    pub(super) fn read(mut table: Table, scenario: &Scenario) -> Result<Self, Invalid> {
        let written =
            table.iter().map(|(key, value)| format!("{key} = {value}")).collect::<Vec<_>>().join(", ");
        let of_controller = take(&mut table, "controller", "write true or false")?.unwrap_or(false);
        let network = of_controller.then(|| steps::network_of(&mut table, scenario)).transpose()?;
        let remedy = "name an event, as in event = \"connected\"";
        let event: String = take(&mut table, "event", remedy)?.ok_or_else(|| missing("event", remedy))?;
        let handset = if of_controller {
            None
        } else {
            take(&mut table, "handset", "write the `issi` of a [[handset]]")?
        };
        handset.map(|issi| scenario.handset_numbered(issi)).transpose()?;
        let remedy = "write two times in seconds, the earlier first, as in [8.0, 8.5]";
        let between: [f64; 2] = take(&mut table, "between", remedy)?.unwrap_or([0.0, f64::INFINITY]);
        if between[0] > between[1] || between.iter().any(|time| time.is_nan()) {
            return Err(Invalid::new("between", "it ends before it begins", remedy));
        }
        let never = take(&mut table, "never", "write true or false")?.unwrap_or(false);
        let count = take(&mut table, "count", "write a whole number")?.or(never.then_some(0));
        let mut bounds = |key| {
            let remedy = format!("write numbers in a table, as in {key} = {{ frames = 100 }}");
            let bounds = json(take(&mut table, key, &remedy)?.unwrap_or_default());
            if bounds.values().all(Value::is_number) {
                Ok(bounds)
            } else {
                Err(Invalid::new(key, "a bound is no number", remedy))
            }
        };
        let (at_least, at_most) = (bounds("at_least")?, bounds("at_most")?);
        let equal = json(table);
        let this = Self {
            network,
            handset,
            event,
            equal,
            at_least,
            at_most,
            between,
            count,
            written,
            found: 0,
            example: None,
            near_miss: None,
        };
        this.check_names().map(|()| this)
    }

    /// A mistyped name would make `never` true for ever.
    fn check_names(&self) -> Result<(), Invalid> {
        if self.network.is_some() {
            let remedy = "expect what the handsets see instead";
            let absence =
                Invalid::new("controller", "the absence of a controller's event cannot be expected", remedy);
            return if self.count == Some(0) { Err(absence) } else { Ok(()) };
        }
        let kinds = || Seen::KINDS.iter().chain([&PriorityReport::AS_EVENT]);
        let Some((_, keys)) = kinds().find(|(name, _)| *name == self.event) else {
            let names: Vec<_> = kinds().map(|(name, _)| *name).collect();
            return Err(Invalid::new(
                "event",
                format!("there is no event `{}`", self.event),
                suggest(&self.event, &names),
            ));
        };
        for (table, map) in [("", &self.equal), ("at_least.", &self.at_least), ("at_most.", &self.at_most)] {
            if let Some(key) = map.keys().find(|key| *key != "t" && !keys.contains(&key.as_str())) {
                let known =
                    [keys, &["handset", "between", "never", "count", "at_least", "at_most"][..]].concat();
                let problem = format!("the event `{}` has no key `{key}`", self.event);
                return Err(Invalid::new(format!("{table}{key}"), problem, suggest(key, &known)));
            }
        }
        Ok(())
    }

    /// Counts an event of the right name and source, if it matches.
    pub fn offer(&mut self, t: f64, event: &Value) {
        let within = |bounds: &Map<String, Value>, holds: fn(f64, f64) -> bool| {
            bounds
                .iter()
                .all(|(key, bound)| event[key].as_f64().zip(bound.as_f64()).is_some_and(|(v, b)| holds(v, b)))
        };
        if (self.between[0]..=self.between[1]).contains(&t)
            && self.equal.iter().all(|(key, wanted)| contains(&event[key], wanted))
            && within(&self.at_least, |value, bound| value >= bound)
            && within(&self.at_most, |value, bound| value <= bound)
        {
            self.found += 1;
            self.example.get_or_insert_with(|| event.clone());
        } else {
            self.near_miss = Some(event.clone());
        }
    }

    /// Why it has not been met.
    pub fn failure(&self) -> Option<String> {
        if self.count.map_or(self.found > 0, |count| self.found == count) {
            return None;
        }
        Some(match (&self.example, &self.near_miss) {
            (Some(example), _) => format!("{{ {} }}: {} such, the first {example}", self.written, self.found),
            (None, Some(near)) => {
                format!("{{ {} }}: none such; the last of its kind was {near}", self.written)
            }
            (None, None) => format!("{{ {} }}: no event of that kind", self.written),
        })
    }
}
