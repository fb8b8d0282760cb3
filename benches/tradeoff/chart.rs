//! Charts with two logarithmic axes, as SVG in colours that show on light and dark pages.

use crate::Run;
use crate::measure::Figures;

const INK: &str = "#7d8590";
/// By family.
const COLOURS: [&str; 6] = [INK, "#2f81f7", "#d9730d", "#2da44e", "#a371f7", "#e5488d"];
/// By place within a family: a dash pattern, and a marker as a path around its centre.
const STYLES: [(&str, &str); 4] = [
    ("none", "m-3.5-3.5h7v7h-7z"),
    ("8 4", "m0-5l4.5 8h-9z"),
    ("2 3", "m0-5l4.5 5l-4.5 5l-4.5-5z"),
    ("10 3 2 3", "m0 5l4.5-8h-9z"),
];
const LEFT: f64 = 60.0;
const RIGHT: f64 = 540.0;
const TOP: f64 = 40.0;
const BOTTOM: f64 = 360.0;

/// A round number in few characters.
pub fn short(number: f64) -> String {
    match number {
        1e6.. => format!("{}M", number / 1e6),
        1e3.. => format!("{}k", number / 1e3),
        _ => number.to_string(),
    }
}

/// Runs between two of the ticks 1, 3, 10, 30 and so on.
struct Axis {
    ticks: Vec<f64>,
    pixels: (f64, f64),
}

impl Axis {
    fn around(values: impl Iterator<Item = f64> + Clone, pixels: (f64, f64)) -> Self {
        let (least, most) = (values.clone().fold(f64::MAX, f64::min), values.fold(0.0, f64::max));
        let all: Vec<f64> =
            (0..12).flat_map(|power| [1.0, 3.0].map(|m| m * 10f64.powi(power))).collect();
        let first = all.partition_point(|&tick| tick <= least).saturating_sub(1);
        let last = all.partition_point(|&tick| tick < most).max(first + 1);
        Self { ticks: all[first..=last].to_vec(), pixels }
    }

    fn pixel(&self, value: f64) -> f64 {
        let (low, high) = (self.ticks[0], self.ticks[self.ticks.len() - 1]);
        let share = (value.max(low) / low).ln() / (high / low).ln();
        (self.pixels.0 + share * (self.pixels.1 - self.pixels.0)).round()
    }
}

fn text(x: f64, y: f64, anchor: &str, words: &str) -> String {
    format!("<text x='{x}' y='{y}' text-anchor='{anchor}'>{words}</text>\n")
}

/// Draws a line for each run through the points that `point` makes of its figures.
pub fn draw(
    runs: &[Run],
    title: &str,
    x_title: &str,
    point: impl Fn(&Figures) -> Option<(f64, f64)> + Copy,
) -> String {
    let all = runs.iter().flat_map(|run| &run.figures).filter_map(point);
    let x = Axis::around(all.clone().map(|(x, _)| x), (LEFT, RIGHT));
    let y = Axis::around(all.map(|(_, y)| y), (BOTTOM, TOP));

    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='780' height='410' viewBox='0 0 780 410' \
         font-family='sans-serif' font-size='13' fill='{INK}'>\n<title>{title}</title>\n\
         <text x='{LEFT}' y='22' font-size='15' font-weight='bold'>{title}</text>\n"
    );
    svg += &text((LEFT + RIGHT) / 2.0, BOTTOM + 40.0, "middle", x_title);
    let mut grid = String::new();
    for &tick in &x.ticks {
        grid += &format!("M{} {TOP}V{BOTTOM}", x.pixel(tick));
        svg += &text(x.pixel(tick), BOTTOM + 20.0, "middle", &short(tick));
    }
    for &tick in &y.ticks {
        grid += &format!("M{LEFT} {}H{RIGHT}", y.pixel(tick));
        svg += &text(LEFT - 10.0, y.pixel(tick) + 4.0, "end", &short(tick));
    }
    svg += &format!("<path d='{grid}' fill='none' stroke='{INK}' stroke-opacity='0.3'/>\n");

    let mut drawn = 0.0;
    for (row, run) in runs.iter().enumerate() {
        let family = run.contender.family;
        let place = runs[..row].iter().filter(|other| other.contender.family == family).count();
        let (colour, (dashes, marker)) = (COLOURS[family], STYLES[place]);
        let pixels = |(across, up)| format!("{} {}", x.pixel(across), y.pixel(up));
        let points: Vec<String> = run.figures.iter().filter_map(point).map(pixels).collect();
        if points.is_empty() {
            continue;
        }
        let legend_y = TOP + 8.0 + 22.0 * drawn + 4.0 * family as f64;
        drawn += 1.0;
        let legend_marker = format!("{} {legend_y}", RIGHT + 38.0);
        let markers: String =
            points.iter().chain([&legend_marker]).map(|at| format!("M{at}{marker}")).collect();
        svg += &format!(
            "<path d='M{} {legend_y}h40M{}' fill='none' stroke='{colour}' stroke-width='1.5' \
             stroke-dasharray='{dashes}'/>\n<path d='{markers}' fill='{colour}'/>\n",
            RIGHT + 18.0,
            points.join("L"),
        );
        svg += &text(RIGHT + 66.0, legend_y + 4.0, "start", run.contender.name);
    }
    svg + "</svg>\n"
}
