//! One end of a link over a transport that keeps order but may lose messages, such as a broker.
//!
//! Nothing is sent again. When a message is lost or the other end falls silent, both ends forget
//! all that they share and start a new session: that is simpler to get right than repairing calls.
//! A session is named by the two ends' epochs, and an end takes a new epoch whenever it gives up.

use std::collections::VecDeque;

use clearway_air::SlotTime;
use serde::{Deserialize, Serialize};

/// Of every message on a link. An end drops those of any other version.
const VERSION: u16 = 1;
const HELLO_EVERY: u64 = SlotTime::MULTIFRAME / 2;
const SILENT_FOR: u64 = 2 * SlotTime::MULTIFRAME;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Envelope<H, D> {
    version: u16,
    epoch: u64,
    /// The receiver's epoch, as far as the sender knows.
    echo: Option<u64>,
    /// The data messages that came before it in this session.
    count: u64,
    body: Body<H, D>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Body<H, D> {
    /// Keeps the session alive, and says what the sender is.
    Hello(H),
    Data(D),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Happened<H, D> {
    Up(H),
    Down,
    Data(D),
    WrongVersion,
}

/// `H` is what the ends introduce themselves with, `S` what this one sends and `R` what it receives.
#[derive(Debug)]
pub(crate) struct Session<H, S, R> {
    hello: H,
    epoch: u64,
    theirs: Option<u64>,
    up: bool,
    sent: u64,
    received: u64,
    heard: SlotTime,
    next_hello: SlotTime,
    outgoing: VecDeque<Envelope<H, S>>,
    happened: VecDeque<Happened<H, R>>,
}

impl<H: Clone, S, R> Session<H, S, R> {
    pub fn new(hello: H, now: SlotTime) -> Self {
        let (outgoing, happened) = (VecDeque::new(), VecDeque::new());
        Self {
            hello,
            epoch: now.0,
            theirs: None,
            up: false,
            sent: 0,
            received: 0,
            heard: now,
            next_hello: now,
            outgoing,
            happened,
        }
    }

    /// The other end may still echo the epoch of this end's last run, and that must not pass for an
    /// answer. So an end on a real transport starts at an epoch that no earlier run has used.
    pub fn start_at(&mut self, epoch: u64) {
        self.epoch = epoch;
    }

    pub fn is_up(&self) -> bool {
        self.up
    }

    /// Dropped unless the session is up.
    pub fn send(&mut self, data: S) {
        if self.up {
            self.post(Body::Data(data));
            self.sent += 1;
        }
    }

    fn post(&mut self, body: Body<H, S>) {
        self.outgoing.push_back(Envelope {
            version: VERSION,
            epoch: self.epoch,
            echo: self.theirs,
            count: self.sent,
            body,
        });
    }

    fn greet(&mut self) {
        self.post(Body::Hello(self.hello.clone()));
    }

    fn start_over(&mut self) {
        if std::mem::take(&mut self.up) {
            self.happened.push_back(Happened::Down);
        }
        (self.sent, self.received) = (0, 0);
    }

    fn give_up(&mut self) {
        self.epoch = self.epoch.wrapping_add(1);
        self.start_over();
        self.greet();
    }

    pub fn tick(&mut self, now: SlotTime) {
        if self.up && now.since(self.heard) > SILENT_FOR {
            self.give_up();
        }
        if now >= self.next_hello {
            self.next_hello = now + HELLO_EVERY;
            // Nobody may be taking them.
            if self.outgoing.is_empty() {
                self.greet();
            }
        }
    }

    pub fn receive(&mut self, envelope: Envelope<H, R>, now: SlotTime) {
        if envelope.version != VERSION {
            return self.happened.push_back(Happened::WrongVersion);
        }
        if self.theirs.replace(envelope.epoch) != Some(envelope.epoch) {
            self.start_over();
            self.greet();
        }
        if envelope.echo != Some(self.epoch) {
            return;
        }
        self.heard = now;
        match envelope.body {
            _ if envelope.count != self.received => self.give_up(),
            Body::Hello(_) if self.up => {}
            Body::Hello(hello) => {
                self.up = true;
                self.greet();
                self.happened.push_back(Happened::Up(hello));
            }
            Body::Data(data) if self.up => {
                self.received += 1;
                self.happened.push_back(Happened::Data(data));
            }
            Body::Data(_) => self.give_up(),
        }
    }

    pub fn poll(&mut self) -> Option<Happened<H, R>> {
        self.happened.pop_front()
    }

    pub fn poll_transmit(&mut self) -> Option<Envelope<H, S>> {
        self.outgoing.pop_front()
    }
}

#[cfg(test)]
mod tests {
    use super::Happened::{Data, Down, Up};
    use super::*;

    type End = Session<char, u8, u8>;

    /// Runs both ends for `slots`, and returns what each saw.
    fn run(ends: &mut [End; 2], from: u64, slots: u64, connected: bool) -> [Vec<Happened<char, u8>>; 2] {
        for now in (from..from + slots).map(SlotTime) {
            for end in 0..2 {
                ends[end].tick(now);
                while let Some(envelope) = ends[end].poll_transmit() {
                    connected.then(|| ends[1 - end].receive(envelope, now));
                }
            }
        }
        ends.each_mut().map(|end| std::iter::from_fn(|| end.poll()).collect())
    }

    fn linked() -> [End; 2] {
        let mut ends = ['a', 'b'].map(|name| End::new(name, SlotTime(0)));
        assert_eq!(run(&mut ends, 0, 10, true), [[Up('b')], [Up('a')]]);
        ends
    }

    #[test]
    fn a_lost_message_starts_a_new_session_at_both_ends() {
        let mut ends = linked();
        (1..=3).for_each(|data| ends[0].send(data));
        ends[0].outgoing.remove(1);
        assert_eq!(run(&mut ends, 10, 10, true), [vec![Down, Up('b')], vec![Data(1), Down, Up('a')]]);
    }

    #[test]
    fn silence_takes_the_link_down_and_it_comes_back_by_itself() {
        let mut ends = linked();
        assert_eq!(run(&mut ends, 10, 200, false), [[Down], [Down]]);
        assert_eq!(run(&mut ends, 210, 72, true), [[Up('b')], [Up('a')]]);
    }

    #[test]
    fn an_end_that_is_not_heard_never_takes_the_link_for_up() {
        let [mut first, mut other] = ['a', 'b'].map(|name| End::new(name, SlotTime(0)));
        first.tick(SlotTime(0));
        other.receive(first.poll_transmit().unwrap(), SlotTime(0));
        let mut restarted = End::new('a', SlotTime(0));
        restarted.start_at(77);
        restarted.receive(other.poll_transmit().unwrap(), SlotTime(0));
        assert_eq!((restarted.is_up(), restarted.poll()), (false, None));
    }

    #[test]
    fn a_restart_is_noticed_even_with_the_same_epoch() {
        let mut ends = linked();
        ends[0].send(1);
        run(&mut ends, 10, 1, true);
        ends[1] = End::new('c', SlotTime(0));
        assert_eq!(run(&mut ends, 11, 72, true), [vec![Down, Up('c')], vec![Up('a')]]);
    }
}
