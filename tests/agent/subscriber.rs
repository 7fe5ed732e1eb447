//! An MQTT client that keeps every message on every topic of the test broker.

use std::sync::{Arc, Mutex};

use rumqttc::{Client, Event, Incoming, MqttOptions, QoS};
use serde_json::Value;

pub struct Subscriber(Arc<Mutex<Vec<(String, String)>>>);

impl Subscriber {
    /// Returns once the broker has confirmed the subscription, so that nothing later is missed.
    pub fn start(port: u16) -> Self {
        let mut options = MqttOptions::new("subscriber", "127.0.0.1", port);
        options.set_credentials("ann", "hunter2").set_max_packet_size(100_000, 100_000);
        let (client, mut connection) = Client::new(options, 10);
        connection.eventloop.network_options.set_connection_timeout(90);
        client.subscribe("#", QoS::AtMostOnce).unwrap();
        while !matches!(connection.recv().unwrap().unwrap(), Event::Incoming(Incoming::SubAck(_))) {
        }

        let messages = Arc::<Mutex<Vec<_>>>::default();
        let inbox = messages.clone();
        std::thread::spawn(move || {
            for event in connection.iter().map_while(Result::ok) {
                if let Event::Incoming(Incoming::Publish(message)) = event {
                    let payload = String::from_utf8(message.payload.to_vec()).unwrap();
                    inbox.lock().unwrap().push((message.topic, payload));
                }
            }
            drop(client);
        });
        Self(messages)
    }

    /// Topics and payloads, oldest first.
    pub fn messages(&self) -> Vec<(String, String)> {
        self.0.lock().unwrap().clone()
    }

    /// The JSON on the topics whose last level is `level`, with those topics, oldest first.
    pub fn objects(&self, level: &str) -> Vec<(String, Value)> {
        let messages = self.messages().into_iter();
        messages
            .filter(|(topic, _)| topic.rsplit('/').next() == Some(level))
            .map(|(topic, payload)| (topic, serde_json::from_str(&payload).unwrap()))
            .collect()
    }
}
