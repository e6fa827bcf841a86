//! Puts what the handsets see, and what the network decides, into words.

use std::io::{self, Write};

use clearway_air::{SlotTime, Ssi};
use clearway_bsc::Happening;
use clearway_sdr_config::Config;
use clearway_sim::{Event, Seen, Tap};

pub struct Narrator {
    config: Config,
    /// Lines that have not been printed yet.
    lines: Vec<String>,
    /// When each handset last sent U-SETUP.
    setups: Vec<(Ssi, f64)>,
}

impl Narrator {
    pub fn new(config: &Config) -> Self {
        let cell = &config.cells[0];
        let opening = format!(
            "One simulated cell on {}. Every message crosses the air as pi/4-DQPSK samples; nothing is transmitted.",
            cell.plan.carriers[0].downlink
        );
        Self { config: config.clone(), lines: vec![opening], setups: Vec::new() }
    }

    fn name(&self, ssi: Ssi) -> String {
        let mut all = self.config.groups.iter().chain(&self.config.subscribers);
        let name =
            all.find(|provision| provision.ids.contains(ssi)).and_then(|found| found.profile.name.clone());
        name.unwrap_or_else(|| ssi.to_string())
    }

    fn words(&mut self, event: &Event) -> Option<String> {
        Some(match &event.seen {
            Seen::Registered { .. } => "is registered".into(),
            Seen::SetupSent { to, priority } => {
                self.setups.retain(|(handset, _)| *handset != event.handset);
                self.setups.push((event.handset, event.t));
                format!("calls {} at priority {priority}", self.name(*to))
            }
            Seen::Queued {} => "is told to wait for a channel".into(),
            Seen::Connected { peer, slot, .. } => {
                let own = self.setups.iter().position(|(handset, _)| *handset == event.handset);
                match own.map(|at| self.setups.remove(at).1) {
                    Some(sent) => format!(
                        "is connected on slot {slot}, {:.0} ms after it asked",
                        1e3 * (event.t - sent)
                    ),
                    None => format!("joins the call of {} on slot {slot}", self.name(*peer)),
                }
            }
            Seen::FloorLost {} => "is stopped from talking".into(),
            Seen::Warned { seconds, .. } => {
                format!("is warned: its call will be pre-empted in {} s", seconds.unwrap_or(0))
            }
            Seen::UserPreempted { who: Some(who), .. } => {
                format!("is told that {} was taken from the call", self.name(*who))
            }
            Seen::Released { peer, cause } => {
                format!("is released from its call with {}: {cause}", self.name(*peer))
            }
            Seen::Heard { from, frames, lost, .. } => {
                format!("heard {frames} speech frames from {}, and lost {lost}", self.name(*from))
            }
            Seen::Sds { from, text, .. } => format!("gets a text from {}: {text:?}", self.name(*from)),
            Seen::Breach { rule, detail } => format!("reports a breach of rule {rule}: {detail}"),
            _ => return None,
        })
    }

    /// Prints what has gathered, and then `events`.
    pub fn tell(&mut self, events: &[Event]) -> io::Result<()> {
        for event in events {
            let line = self
                .words(event)
                .map(|words| format!("{:7.2} s  {} {words}", event.t, self.name(event.handset)));
            self.lines.extend(line);
        }
        self.lines.drain(..).try_for_each(|line| writeln!(io::stdout(), "{line}"))
    }
}

impl Tap for Narrator {
    fn caption(&mut self, text: &str) {
        self.lines.push(format!("\n{text}"));
    }

    fn event(&mut self, _: usize, event: &clearway_bsc::Event) {
        if let Happening::Call(clearway_cmce::Event::Decision(_)) = &event.what {
            let indent = format!("\n{:20}", "");
            let reasons = event.to_string().replace("; ", &indent);
            self.lines.push(format!("{:7.2} s  network: {reasons}", SlotTime::seconds(event.slot)));
        }
    }
}
