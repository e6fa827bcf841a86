//! The radios that a configuration names, and running a station on them until it is told to stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{io, thread};

use clearway_air::{CellId, SlotTime};
use clearway_bsc::capture::Recorder;
use clearway_bsc::runtime::{
    AbsentRadio, CellRadio, Control, RadioState, RadioWatch, Runtime, RuntimeError, Startup,
};
use clearway_radio::Radio;
use clearway_sdr_config::{Config, RadioConfig};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::service::{self, Watchdog};
use crate::{Failure, Outcome};

/// Set by the first SIGINT or SIGTERM. A second one ends the program at once.
pub fn stop_flag() -> io::Result<Arc<AtomicBool>> {
    let flag = Arc::<AtomicBool>::default();
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_shutdown(signal, 1, Arc::clone(&flag))?;
        signal_hook::flag::register(signal, Arc::clone(&flag))?;
    }
    Ok(flag)
}

/// Keeps `cells` on the air under `control`, until a signal comes. Those without a device of their
/// own come along with the cell whose radio they share.
pub fn operate<C: Control + 'static>(
    config: &Config,
    cells: &[CellId],
    control: impl FnOnce(RadioWatch) -> C,
) -> Outcome {
    let stop = stop_flag()?;
    let owners = cells.iter().filter_map(|&id| Some((id, config.cells[id.index()].radio.as_ref()?)));
    let owners: Vec<_> = owners.filter(|(_, radio)| radio.share.is_none()).collect();
    load_drivers(owners.iter().map(|(_, radio)| radio.device.as_str()))?;
    let mut radios = Vec::new();
    for (id, settings) in owners {
        radios.push(CellRadio::new(config, id, radio(settings)?));
    }
    let (_recorder, taps) = Recorder::start(config, SlotTime(0))?.unzip();
    CellRadio::share_taps(&mut radios, taps.unwrap_or_default());
    let mut watchdog = Watchdog::from_environment();
    let mut startup = Startup::default();
    if service::was_restarted() {
        startup.absent_radio = AbsentRadio::Await;
    }
    startup.carry_on = Box::new(|| {
        watchdog.feed();
        !stop.load(Ordering::Relaxed)
    });
    let runtime = match Runtime::start_as(config, radios, startup, control) {
        Err(RuntimeError::Interrupted) => {
            tracing::info!("stopped before any cell had transmitted");
            return Ok(());
        }
        started => started.map_err(Failure::failed)?,
    };
    let radios = runtime.radios();
    let absent = radios.status().into_iter().filter(|radio| radio.state == RadioState::Lost);
    let absent: Vec<_> = absent.flat_map(|radio| radio.cells).collect();
    for cell in cells.iter().map(|id| &config.cells[id.index()]).filter(|cell| !absent.contains(&cell.name)) {
        let downlinks: Vec<_> =
            cell.plan.carriers.iter().map(|carrier| carrier.downlink.to_string()).collect();
        tracing::info!("cell {} is on the air on {}", cell.name, downlinks.join(", "));
    }
    let mut heartbeat = runtime.heartbeat();
    while !stop.load(Ordering::Relaxed) && !runtime.has_failed() && runtime.restart_reason().is_none() {
        thread::sleep(Duration::from_millis(200));
        if std::mem::replace(&mut heartbeat, runtime.heartbeat()) != heartbeat {
            watchdog.feed();
        }
    }
    tracing::info!("releasing the calls");
    let restart_reason = runtime.restart_reason().map(String::from);
    let stopped = runtime.stop();
    match restart_reason {
        Some(reason) if !stop.load(Ordering::Relaxed) => {
            tracing::warn!("restarting: {reason}");
            if let Some(pcap) = &config.capture.pcap {
                service::set_aside(pcap)?;
            }
            return Err(Failure::Restart);
        }
        // The thread that hangs in the driver has been told of already.
        Some(_) => {}
        None => stopped.map_err(Failure::failed)?,
    }
    for radio in radios.status() {
        let (counters, cells) = (radio.counters, radio.cells.join(" and "));
        let missed = counters.missed_slots();
        tracing::info!(
            "cell {cells} has stopped transmitting, after {} slots; {missed} were missed",
            counters.slots
        );
    }
    Ok(())
}

#[cfg(feature = "soapy")]
fn radio(settings: &RadioConfig) -> Result<Box<dyn Radio>, Failure> {
    Ok(Box::new(clearway_radio::soapy::SoapyRadio::new(settings.clone())))
}

/// Makes the virtual radio available if any of `devices` is one. The installed drivers, some of which
/// search the network, are then loaded only if another device needs them.
#[cfg(feature = "soapy")]
pub fn load_drivers<'a>(devices: impl Iterator<Item = &'a str>) -> Outcome {
    use std::io::Write;
    use std::os::fd::AsRawFd;

    use clearway_radio::soapy;
    use rustix::fs::{MemfdFlags, memfd_create};

    let (ours, others): (Vec<_>, Vec<_>) =
        devices.partition(|device| device.replace(' ', "").split(',').any(|pair| pair == "driver=clearway"));
    if !ours.is_empty() {
        let mut module = std::fs::File::from(
            memfd_create("libclearway.so", MemfdFlags::CLOEXEC).map_err(io::Error::from)?,
        );
        module.write_all(clearway_sim::server::MODULE)?;
        soapy::load_module(format!("/proc/self/fd/{}", module.as_raw_fd()).as_ref())
            .map_err(Failure::failed)?;
        if !others.is_empty() {
            soapy::load_installed_modules();
        }
    }
    Ok(())
}

#[cfg(not(feature = "soapy"))]
pub fn without_soapy() -> Failure {
    Failure::failed("this build has no SoapySDR, and so no radios; build it again with the default features")
}

#[cfg(not(feature = "soapy"))]
fn radio(_: &RadioConfig) -> Result<Box<dyn Radio>, Failure> {
    Err(without_soapy())
}

#[cfg(not(feature = "soapy"))]
fn load_drivers<'a>(_: impl Iterator<Item = &'a str>) -> Outcome {
    Ok(())
}
