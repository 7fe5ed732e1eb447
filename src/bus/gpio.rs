//! GPIO lines, on a chip that is found by its label: a Pi 5's chip numbers move with the kernel.

use std::path::PathBuf;

use anyhow::{Context, anyhow, bail};
use gpiocdev::line::{self, EdgeDetection, Value};
use gpiocdev::request::{Builder, Request};
use serde::{Deserialize, Serialize};

/// The chips behind the 40-pin header of a Pi 5, a Pi 4, and earlier models.
const PI_HEADER_LABELS: [&str; 3] = ["pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835"];

/// The name under which the kernel lists our lines.
pub const CONSUMER: &str = "gaugewatch";

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Line {
    /// The chip's label. The default is a Pi's header.
    pub chip: Option<String>,
    pub line: u32,
    /// The level that means "mains present", "charge" or "switch off".
    #[serde(default)]
    pub active: Level,
    pub bias: Option<Bias>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Level {
    #[default]
    High,
    Low,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Bias {
    PullUp,
    PullDown,
    None,
}

/// A line that is ours until this is dropped.
pub struct RequestedLine(Request);

impl Line {
    pub fn input(&self) -> anyhow::Result<RequestedLine> {
        self.request(self.bias, Builder::as_input)
    }

    /// An input that reports its edges, which not every chip can do.
    pub fn input_with_edges(&self) -> anyhow::Result<RequestedLine> {
        self.request(self.bias, |line| {
            line.as_input().with_edge_detection(EdgeDetection::BothEdges)
        })
    }

    pub fn active_output(&self) -> anyhow::Result<RequestedLine> {
        self.output(Value::Active)
    }

    pub fn inactive_output(&self) -> anyhow::Result<RequestedLine> {
        self.output(Value::Inactive)
    }

    /// An output that starts at `value`. It is also biased that way, because a released line may
    /// become an input again, and the bias stays even after the process is killed.
    fn output(&self, value: Value) -> anyhow::Result<RequestedLine> {
        let is_high = (value == Value::Active) == (self.active == Level::High);
        let bias = if is_high { Bias::PullUp } else { Bias::PullDown };
        self.request(self.bias.or(Some(bias)), |line| line.as_output(value))
    }

    fn request(
        &self,
        bias: Option<Bias>,
        direction: impl FnOnce(&mut Builder) -> &mut Builder,
    ) -> anyhow::Result<RequestedLine> {
        let path = find_chip(self.chip.as_deref())?;
        let mut builder = Request::builder();
        builder.on_chip(&path).with_consumer(CONSUMER).with_line(self.line);
        if self.active == Level::Low {
            builder.as_active_low();
        }
        direction(&mut builder).with_bias(bias.map(|bias| match bias {
            Bias::PullUp => line::Bias::PullUp,
            Bias::PullDown => line::Bias::PullDown,
            Bias::None => line::Bias::Disabled,
        }));
        builder.request().map(RequestedLine).map_err(|error| match self.holder() {
            Ok(Some(holder)) => {
                anyhow!("line {} is held by `{holder}`; stop that program", self.line)
            }
            _ => anyhow!("line {} of {}: {error}", self.line, path.display()),
        })
    }

    /// The program or driver that holds the line, if one does.
    pub fn holder(&self) -> anyhow::Result<Option<String>> {
        let path = find_chip(self.chip.as_deref())?;
        let info = gpiocdev::Chip::from_path(&path).and_then(|chip| chip.line_info(self.line));
        let info = info.map_err(|error| {
            anyhow!("line {} of {}: {error}; check the line's number", self.line, path.display())
        })?;
        Ok(info.used.then_some(info.consumer))
    }
}

impl RequestedLine {
    pub fn is_active(&self) -> Option<bool> {
        is_active(&self.0)
    }

    pub fn set(&self, active: bool) -> anyhow::Result<()> {
        Ok(self.0.set_lone_value(if active { Value::Active } else { Value::Inactive })?)
    }

    /// Needs a running tokio runtime.
    pub fn watch(self) -> WatchedLine {
        WatchedLine(self.0.into())
    }
}

/// An input whose edges can be awaited.
pub struct WatchedLine(gpiocdev::tokio::AsyncRequest);

impl WatchedLine {
    pub fn is_active(&self) -> Option<bool> {
        is_active(self.0.as_ref())
    }

    pub async fn edge(&self) -> anyhow::Result<()> {
        self.0.read_edge_event().await.map(drop).context("the line has gone")
    }
}

fn is_active(request: &Request) -> Option<bool> {
    request.lone_value().ok().map(|value| value == Value::Active)
}

fn find_chip(label: Option<&str>) -> anyhow::Result<PathBuf> {
    let mut chips = Vec::new();
    for path in gpiocdev::chip::chips()? {
        let info = gpiocdev::Chip::from_path(&path).and_then(|chip| chip.info());
        chips.push((path, info.map(|info| info.label).map_err(|error| error.to_string())));
    }
    choose_chip(chips, label)
}

/// Each chip comes with its label, or with why that cannot be read.
fn choose_chip(
    chips: Vec<(PathBuf, Result<String, String>)>,
    label: Option<&str>,
) -> anyhow::Result<PathBuf> {
    let is_wanted = |found: &str| label.map_or(PI_HEADER_LABELS.contains(&found), |it| it == found);
    let mut others = Vec::new();
    let mut unreadable = None;
    for (path, found) in chips {
        match found {
            Ok(found) if is_wanted(&found) => return Ok(path),
            Ok(found) => others.push(found),
            Err(error) => unreadable = Some((path, error)),
        }
    }
    if let Some((path, error)) = unreadable {
        bail!(
            "cannot open {}: {error}; join its group (sudo usermod -aG gpio $USER)",
            path.display()
        );
    }
    if others.is_empty() {
        bail!("there is no /dev/gpiochip*; in a container, pass the chip with --device");
    }
    let wanted =
        label.map_or("a Raspberry Pi's header".into(), |label| format!("labelled `{label}`"));
    bail!("no GPIO chip is {wanted}; set `chip` to one of: {}", others.join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chips(labels: &[(u8, &str)]) -> Vec<(PathBuf, Result<String, String>)> {
        labels
            .iter()
            .map(|(n, label)| (format!("/dev/gpiochip{n}").into(), Ok(label.to_string())))
            .collect()
    }

    #[test]
    fn a_pi_5s_header_is_found_wherever_the_kernel_numbers_it() {
        for number in [4, 0, 13] {
            let found = choose_chip(
                chips(&[(10, "gpio-brcmstb@107d508500"), (number, "pinctrl-rp1")]),
                None,
            );
            assert_eq!(found.unwrap(), PathBuf::from(format!("/dev/gpiochip{number}")));
        }
    }

    #[test]
    fn a_named_chip_wins_over_the_header() {
        let found = choose_chip(chips(&[(0, "pinctrl-bcm2711"), (2, "pca9555")]), Some("pca9555"));
        assert_eq!(found.unwrap(), PathBuf::from("/dev/gpiochip2"));
    }

    #[test]
    fn a_missing_chip_lists_the_labels_there_are() {
        let error = choose_chip(chips(&[(0, "gpio0"), (1, "gpio1")]), None).unwrap_err();
        assert!(error.to_string().ends_with("set `chip` to one of: gpio0, gpio1"), "{error}");
    }

    #[test]
    fn a_chip_that_cannot_be_opened_names_the_group() {
        let unreadable = vec![("/dev/gpiochip0".into(), Err("Permission denied".into()))];
        assert!(
            choose_chip(unreadable, None).unwrap_err().to_string().contains("usermod -aG gpio")
        );
    }
}
