//! The visitors whose home network has been asked about them (16.4.1.1 b, 16.8.7).
//!
//! ```text
//! handset           visited network          home network
//!    |-- update (USSI) --->|--- Migrate ---------->|
//!    |<- PROCEEDING, alias-|<-- Welcome, profile --|
//!    |-- update (alias) -->|                       |
//!    |<- ACCEPT -----------|--- Attachment ------->|   for each group, to the group's home
//! ```

use std::collections::BTreeMap;

use clearway_air::sap::Address;
use clearway_air::{SlotTime, Ssi, Tsi};

use crate::interface::{Contact, Refusal};
use crate::pdu::{RejectCause, ULocationUpdateDemand};
use crate::register::Register;
use crate::settings::Settings;

/// Well inside the handset's T351.
const HOME_ANSWERS_WITHIN: u64 = 3 * SlotTime::MULTIFRAME;
const MOST_ARRIVALS: usize = 256;

const NOT_OFFERED: Refusal = Refusal {
    cause: RejectCause::MIGRATION_NOT_SUPPORTED,
    reason: "it belongs to another network; check its MCC and MNC",
};
const NO_LINK: Refusal =
    Refusal { cause: RejectCause::NETWORK_FAILURE, reason: "there is no link to its home network" };
const CROWDED: Refusal =
    Refusal { cause: RejectCause::CONGESTION, reason: "too many handsets are migrating at once" };
pub(crate) const HOME_SILENT: Refusal =
    Refusal { cause: RejectCause::NETWORK_FAILURE, reason: "its home network does not answer" };
pub(crate) const HOME_REFUSES: Refusal =
    Refusal { cause: RejectCause::ITSI_UNKNOWN, reason: "its home network does not admit it" };
pub(crate) const NO_ALIAS: Refusal =
    Refusal { cause: RejectCause::CONGESTION, reason: "there is no alias left for it" };

/// A visitor's demand, which waits for the word of its home.
#[derive(Debug)]
pub(crate) struct Arrival {
    pub visitor: Tsi,
    pub contact: Contact,
    pub demand: ULocationUpdateDemand,
}

impl Arrival {
    /// After our restart a visitor comes under the alias that we gave it before.
    pub fn former_alias(&self) -> Option<Ssi> {
        match self.contact.address {
            Address::Ssi(ssi) => Some(ssi),
            Address::Ussi(_) => None,
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Arrivals {
    /// Each with the time at which its home was asked.
    waiting: BTreeMap<Tsi, (SlotTime, Arrival)>,
}

impl Arrivals {
    /// Lets a visitor wait, if its home can be asked.
    pub fn admit(
        &mut self,
        settings: &Settings,
        register: &Register,
        arrival: Arrival,
        now: SlotTime,
    ) -> Result<(), Refusal> {
        if !settings.migration {
            return Err(NOT_OFFERED);
        }
        if !register.is_linked(arrival.visitor.mni) {
            return Err(NO_LINK);
        }
        if self.waiting.len() >= MOST_ARRIVALS {
            return Err(CROWDED);
        }
        self.waiting.insert(arrival.visitor, (now, arrival));
        Ok(())
    }

    /// Ends the wait of `visitor`, whose home has answered.
    pub fn take(&mut self, visitor: Tsi) -> Option<Arrival> {
        self.waiting.remove(&visitor).map(|(_, arrival)| arrival)
    }

    /// Ends the wait of those whose home has not answered in time.
    pub fn take_overdue(&mut self, now: SlotTime) -> Vec<Arrival> {
        let overdue = self.waiting.iter().filter(|(_, (asked, _))| now.since(*asked) > HOME_ANSWERS_WITHIN);
        let visitors: Vec<Tsi> = overdue.map(|(&visitor, _)| visitor).collect();
        visitors.into_iter().filter_map(|visitor| self.take(visitor)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    fn arrival(ssi: u32) -> Arrival {
        Arrival {
            visitor: Tsi { mni: ABROAD, ssi: Ssi(ssi) },
            contact: on_mcch(ssi),
            demand: Default::default(),
        }
    }

    fn linked() -> Register {
        let mut register = Register::new(&settings());
        register.set_linked(ABROAD, true);
        register
    }

    #[test]
    fn a_visitor_waits_only_with_migration_a_link_and_room() {
        let (mut arrivals, now) = (Arrivals::default(), SlotTime(0));
        let closed = Settings { migration: false, ..settings() };
        assert_eq!(arrivals.admit(&closed, &linked(), arrival(1), now), Err(NOT_OFFERED));
        assert_eq!(arrivals.admit(&settings(), &Register::new(&settings()), arrival(1), now), Err(NO_LINK));
        for ssi in 0..MOST_ARRIVALS as u32 {
            assert_eq!(arrivals.admit(&settings(), &linked(), arrival(ssi), now), Ok(()));
        }
        assert_eq!(arrivals.admit(&settings(), &linked(), arrival(999), now), Err(CROWDED));
    }

    #[test]
    fn a_wait_ends_once_by_answer_or_by_time() {
        let mut arrivals = Arrivals::default();
        for (ssi, now) in [(1, 0), (2, 0), (3, 10)] {
            arrivals.admit(&settings(), &linked(), arrival(ssi), SlotTime(now)).unwrap();
        }
        assert!(arrivals.take(arrival(1).visitor).is_some());
        let overdue = arrivals.take_overdue(SlotTime(HOME_ANSWERS_WITHIN + 1));
        assert_eq!(overdue.iter().map(|arrival| arrival.visitor.ssi).collect::<Vec<_>>(), [Ssi(2)]);
        assert_eq!([1, 2, 3].map(|ssi| arrivals.take(arrival(ssi).visitor).is_some()), [false, false, true]);
    }
}
