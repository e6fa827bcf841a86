//! The definitions and withdrawals whose answer waits for their users' acknowledgements, so that it can
//! say who "could not accept the request or was not reached" (EN 300 392-12-16, tables 31 and 33).

use clearway_air::SlotTime;

/// Counted from the request. A network that has relayed one gives up on it after 5 s.
const HOLD_SECONDS: f64 = 4.0;
/// Beyond these, the oldest is answered with what is known so far.
const MOST_HELD: usize = 64;

#[derive(Debug)]
pub(super) struct Held<R> {
    /// Each with the time at which it came, oldest first.
    requests: Vec<(SlotTime, R)>,
}

impl<R> Held<R> {
    pub fn new() -> Self {
        Self { requests: Vec::new() }
    }

    pub fn hold(&mut self, asked: SlotTime, request: R) {
        self.requests.push((asked, request));
    }

    /// The requests to answer now: those that no longer wait for anybody, or have waited long enough.
    pub fn release(&mut self, now: SlotTime, is_waiting: impl Fn(&R) -> bool) -> Vec<R> {
        let surplus = self.requests.len().saturating_sub(MOST_HELD);
        let is_ready = |(asked, request): &mut (SlotTime, R)| {
            now.since(*asked) >= SlotTime::slots(HOLD_SECONDS) || !is_waiting(request)
        };
        let mut released: Vec<_> = self.requests.drain(..surplus).collect();
        released.extend(self.requests.extract_if(.., is_ready));
        released.into_iter().map(|(_, request)| request).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_released_by_its_users_or_by_time() {
        let mut held = Held::new();
        held.hold(SlotTime(0), 'a');
        held.hold(SlotTime(10), 'b');
        held.hold(SlotTime(20), 'c');
        assert_eq!(held.release(SlotTime(30), |&request| request != 'b'), ['b']);
        assert_eq!(held.release(SlotTime(SlotTime::slots(HOLD_SECONDS)), |_| true), ['a']);
    }

    #[test]
    fn the_oldest_makes_room() {
        let mut held = Held::new();
        for request in 0..=MOST_HELD {
            held.hold(SlotTime(0), request);
        }
        assert_eq!(held.release(SlotTime(0), |_| true), [0]);
    }
}
