//! Gives a running network its store and its console.

use std::sync::{Arc, OnceLock};

use clearway_bsc::runtime::{RadioDisplay, RadioStatus, RadioWatch};
use clearway_bsc::{Controller, Desk, Operator, Source};
use clearway_console::{Console, Host};
use clearway_sdr_config::Config;
use signal_hook::consts::SIGHUP;
use signal_hook::iterator::Signals;

use crate::Failure;

/// Both fail here if they are going to, before anything is transmitted. With a `source`, SIGHUP
/// reloads the configuration.
pub fn attend(
    config: &Config,
    source: Option<Source>,
    controller: &mut Controller,
    host: impl Host,
) -> Result<(Desk, Option<Console>), Failure> {
    let reloads = source.is_some();
    let (desk, operator, events) = Desk::open(config, source, controller)
        .map_err(|error| Failure::BadInput(miette::Report::msg(error)))?;
    if reloads {
        reload_on_hang_up(operator.clone())?;
    }
    let console = config
        .console
        .enabled
        .then(|| Console::start(&config.console, operator, events, host))
        .transpose()?;
    if let Some(console) = &console {
        tracing::info!("the console is at {}", console.url());
    }
    Ok((desk, console))
}

fn reload_on_hang_up(operator: Operator) -> std::io::Result<()> {
    let mut signals = Signals::new([SIGHUP])?;
    let serve = move || {
        for error in signals.forever().filter_map(|_| operator.reload().err()) {
            tracing::error!("the configuration was not reloaded: {error}");
        }
    };
    std::thread::Builder::new().name("reload".into()).spawn(serve).map(drop)
}

/// The console's view of the radios, which are opened after it has started.
#[derive(Clone, Default)]
pub struct Radios(Arc<OnceLock<RadioWatch>>);

impl Radios {
    pub fn show(&self, radios: RadioWatch) {
        self.0.get_or_init(|| radios);
    }
}

impl Host for Radios {
    fn radios(&self) -> Vec<RadioStatus> {
        self.0.get().map(RadioWatch::status).unwrap_or_default()
    }

    fn display(&self, radio: usize) -> Option<RadioDisplay> {
        self.0.get()?.display(radio)
    }
}
