//! Topic names, and the packets that go to them.

/// A PUBLISH packet, ready for the wire. All go at QoS 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    pub topic: String,
    pub payload: String,
    pub retain: bool,
}

impl Packet {
    pub fn retained(topic: String, payload: impl Into<String>) -> Self {
        Self { topic, payload: payload.into(), retain: true }
    }
}

/// A sample or an event: what is kept until the broker has it. It names no topic, so it can still
/// be delivered after the prefix or the node has changed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub kind: MessageKind,
    pub device: String,
    /// A JSON object, on one line.
    pub payload: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageKind {
    State,
    Event,
}

#[derive(Clone)]
pub struct Topics {
    /// `<topic_prefix>/<node>`
    base: String,
}

impl Topics {
    pub fn new(prefix: &str, node: &str) -> Self {
        Self { base: format!("{prefix}/{}", level(node)) }
    }

    pub fn status(&self) -> String {
        format!("{}/status", self.base)
    }

    pub fn availability(&self, device: &str) -> String {
        self.of(device, "availability")
    }

    pub fn state(&self, device: &str) -> String {
        self.of(device, "state")
    }

    pub fn live(&self, message: &Message) -> Packet {
        match message.kind {
            MessageKind::State => Packet::retained(self.state(&message.device), &message.payload),
            MessageKind::Event => self.unretained(message, "event"),
        }
    }

    /// A late event goes to the backlog too: on the event topic, an outage of last night would
    /// set off the automations that are meant for one happening now.
    pub fn late(&self, message: &Message) -> Packet {
        self.unretained(message, "backlog")
    }

    /// Clears what the broker retains of a device.
    pub fn erase(&self, device: &str) -> [Packet; 2] {
        [self.state(device), self.availability(device)].map(|topic| Packet::retained(topic, ""))
    }

    fn unretained(&self, message: &Message, leaf: &str) -> Packet {
        Packet {
            topic: self.of(&message.device, leaf),
            payload: message.payload.clone(),
            retain: false,
        }
    }

    fn of(&self, device: &str, leaf: &str) -> String {
        format!("{}/{}/{leaf}", self.base, level(device))
    }
}

pub fn presence(online: bool) -> &'static str {
    if online { "online" } else { "offline" }
}

/// A name as one level of a topic, with no wildcard in it. Different names stay different.
fn level(name: &str) -> String {
    name.replace('%', "%25").replace('/', "%2F").replace('+', "%2B").replace('#', "%23")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_reference_lists_exactly_the_topics_there_are() {
        let topics = Topics::new("", "");
        let message = |kind| Message { kind, device: "<device>".into(), payload: String::new() };
        let (state, event) = (message(MessageKind::State), message(MessageKind::Event));
        let notices = [topics.status(), topics.availability("<device>")];
        let packets = notices.map(|topic| Packet::retained(topic, "")).into_iter();
        let packets =
            packets.chain([topics.live(&state), topics.live(&event), topics.late(&state)]);
        let row =
            |it: Packet| format!("`{}` | {}", &it.topic[2..], if it.retain { "yes" } else { "no" });
        let rows =
            include_str!("../../../docs/mqtt.md").lines().filter(|line| line.starts_with("| `"));
        let rows =
            rows.map(|line| line[2..].splitn(3, " | ").take(2).collect::<Vec<_>>().join(" | "));
        assert_eq!(rows.collect::<Vec<_>>(), packets.map(row).collect::<Vec<_>>());
    }

    #[test]
    fn a_name_is_one_level_with_no_wildcard() {
        let topics = Topics::new("home/power", "pi.lan");
        assert_eq!(topics.state("Süd 1"), "home/power/pi.lan/Süd 1/state");
        assert_eq!(topics.state("a/+#%"), "home/power/pi.lan/a%2F%2B%23%25/state");
    }
}
