//! The report as SVG plots.

use std::error::Error;
use std::path::Path;

use plotters::coord::Shift;
use plotters::prelude::*;

use super::Report;
use super::receiver::Curve;
use super::station::Throughput;

type Drawn = Result<(), Box<dyn Error>>;

const FONT: &str = "sans-serif";
/// Distinct to colour-blind eyes too.
const COLOURS: [RGBColor; 4] =
    [RGBColor(0, 114, 178), RGBColor(86, 180, 233), RGBColor(213, 94, 0), RGBColor(230, 159, 0)];

pub fn save(folder: &Path, report: &Report) -> Drawn {
    if let Some(sensitivity) = &report.sensitivity {
        for (name, title, still) in
            [("erasure-static.svg", "static channel", true), ("erasure-fading.svg", "fading", false)]
        {
            let curves: Vec<_> =
                sensitivity.curves.iter().filter(|curve| (curve.model == "static") == still).collect();
            draw(&folder.join(name), |area| erasures(area, title, &curves))?;
        }
    }
    report
        .throughput
        .iter()
        .try_for_each(|throughput| draw(&folder.join("cpu.svg"), |area| cpu(area, throughput)))
}

fn draw(path: &Path, content: impl FnOnce(&DrawingArea<SVGBackend<'_>, Shift>) -> Drawn) -> Drawn {
    let area = SVGBackend::new(path, (640, 400)).into_drawing_area();
    area.fill(&WHITE)?;
    content(&area)?;
    Ok(area.present()?)
}

fn frame<'a, 'b, 'c>(
    area: &'a DrawingArea<SVGBackend<'c>, Shift>,
    title: &str,
) -> ChartBuilder<'a, 'b, SVGBackend<'c>> {
    let mut builder = ChartBuilder::on(area);
    builder.caption(title, (FONT, 20)).margin(14).x_label_area_size(44).y_label_area_size(60);
    builder
}

fn erasures(area: &DrawingArea<SVGBackend<'_>, Shift>, title: &str, curves: &[&Curve]) -> Drawn {
    const LEAST_PERCENT: f64 = 0.1;
    let levels = || curves.iter().flat_map(|curve| &curve.points).map(|&(db, _)| db);
    let span = levels().fold(f32::MAX, f32::min)..levels().fold(f32::MIN, f32::max);
    let mut chart = frame(area, &format!("Uplink erasures, {title}"))
        .build_cartesian_2d(span, (LEAST_PERCENT..100.0).log_scale())?;
    let mut mesh = chart.configure_mesh();
    mesh.x_desc("Es/N0, dB")
        .y_desc("blocks erased, %")
        .label_style((FONT, 15))
        .light_line_style(TRANSPARENT)
        .draw()?;
    for (curve, colour) in curves.iter().zip(COLOURS) {
        let points = curve
            .points
            .iter()
            .map(|&(db, share)| (db, 100.0 * share))
            .filter(|point| point.1 >= LEAST_PERCENT);
        chart
            .draw_series(LineSeries::new(points, colour.stroke_width(2)).point_size(2))?
            .label(format!("{}, {}, {} Hz off", curve.channel, curve.model, curve.offset_hz))
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], colour.stroke_width(2)));
    }
    let mut legend = chart.configure_series_labels();
    Ok(legend
        .position(SeriesLabelPosition::LowerLeft)
        .label_font((FONT, 15))
        .background_style(WHITE)
        .draw()?)
}

fn cpu(area: &DrawingArea<SVGBackend<'_>, Shift>, throughput: &Throughput) -> Drawn {
    let top = 1.2 * throughput.loads.iter().map(|load| load.ms_per_s).fold(1.0, f64::max);
    let mut chart =
        frame(area, "CPU time with every slot in a call").build_cartesian_2d(0..17_u32, 0.0..top)?;
    let mut mesh = chart.configure_mesh();
    mesh.x_desc("carriers")
        .y_desc("ms for a second of air")
        .label_style((FONT, 15))
        .light_line_style(TRANSPARENT)
        .draw()?;
    let points = throughput.loads.iter().map(|load| (load.carriers, load.ms_per_s));
    chart.draw_series(LineSeries::new(points, COLOURS[0].stroke_width(2)).point_size(3))?;
    Ok(())
}
