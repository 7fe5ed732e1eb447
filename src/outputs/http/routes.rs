//! What each path answers.

use std::sync::{Arc, Mutex};

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::http::request::Parts as Request;
use hyper::{Method, Response, StatusCode};
use tokio_rustls::TlsAcceptor;

use super::AccessControl;
use super::auth::Verdict;
use crate::outputs::hub::Hub;
use crate::outputs::mqtt::{Monitor, Vitals};
use crate::outputs::{prometheus, status_page};
use crate::util::sync::lock;

type Answer = Response<Full<Bytes>>;

const CHALLENGE: &str = r#"Basic realm="gaugewatch", charset="UTF-8""#;

/// Everything that a request can see. The gate and the node change at a reload.
pub struct HttpState {
    hub: Arc<Hub>,
    gate: Mutex<Arc<AccessControl>>,
    /// The node's name, and the MQTT output if there is one.
    node: Mutex<(String, Option<Monitor>)>,
    metrics: Mutex<Option<Rendered>>,
}

/// The metrics, and what they were made from. They are made again only when that changes.
struct Rendered {
    from: (u64, Option<Vitals>),
    text: Bytes,
}

impl HttpState {
    pub fn new(hub: Arc<Hub>, gate: AccessControl) -> Self {
        Self {
            hub,
            gate: Mutex::new(Arc::new(gate)),
            node: Mutex::default(),
            metrics: Mutex::default(),
        }
    }

    pub fn set_gate(&self, mut gate: AccessControl) {
        let mut current = lock(&self.gate);
        if let (Some(users), Some(before)) = (&mut gate.users, &current.users) {
            users.take_over_from(before);
        }
        *current = Arc::new(gate);
    }

    pub fn set_node(&self, name: String, mqtt: Option<Monitor>) {
        *lock(&self.node) = (name, mqtt);
    }

    pub(super) fn tls(&self) -> Option<TlsAcceptor> {
        lock(&self.gate).tls.clone()
    }

    pub(super) async fn answer(&self, request: &Request) -> Answer {
        if !matches!(request.method, Method::GET | Method::HEAD) {
            let refusal = plain(StatusCode::METHOD_NOT_ALLOWED, "only GET and HEAD\n");
            return with(refusal, header::ALLOW, "GET, HEAD");
        }
        // It tells nothing, and supervisors have no password.
        if request.uri.path() == "/healthz" {
            return plain(StatusCode::OK, "ok\n");
        }
        if let Some(refusal) = self.refusal(request).await {
            return refusal;
        }
        match request.uri.path() {
            "/metrics" => typed(prometheus::CONTENT_TYPE, self.metrics()),
            "/" => self.status_page(request),
            _ => plain(StatusCode::NOT_FOUND, "not found; try / or /metrics\n"),
        }
    }

    async fn refusal(&self, request: &Request) -> Option<Answer> {
        let gate = lock(&self.gate).clone();
        match gate.users.as_ref()?.judge(request.headers.get(header::AUTHORIZATION)).await {
            Verdict::Admitted => None,
            Verdict::Refused => {
                let refusal = plain(StatusCode::UNAUTHORIZED, "a name and a password are needed\n");
                Some(with(refusal, header::WWW_AUTHENTICATE, CHALLENGE))
            }
            Verdict::Busy => {
                let refusal = plain(StatusCode::TOO_MANY_REQUESTS, "too many passwords to check\n");
                Some(with(refusal, header::RETRY_AFTER, "1"))
            }
        }
    }

    fn metrics(&self) -> Bytes {
        let from = (self.hub.generation(), lock(&self.node).1.as_ref().map(Monitor::vitals));
        let mut rendered = lock(&self.metrics);
        rendered.take_if(|rendered| rendered.from != from);
        let render =
            || Rendered { from, text: prometheus::render(&self.hub.snapshots(), from.1).into() };
        rendered.get_or_insert_with(render).text.clone()
    }

    fn status_page(&self, request: &Request) -> Answer {
        let node = lock(&self.node).0.clone();
        let accept = request.headers.get(header::ACCEPT);
        let answer = if accept.is_some_and(|accept| accept == "application/json") {
            typed("application/json", status_page::data(&self.hub, &node))
        } else {
            let page = typed("text/html; charset=utf-8", status_page::html(&self.hub, &node));
            with(page, header::CONTENT_SECURITY_POLICY, status_page::CONTENT_SECURITY_POLICY)
        };
        let answer = with(answer, header::CACHE_CONTROL, "no-store");
        with(answer, header::X_CONTENT_TYPE_OPTIONS, "nosniff")
    }
}

fn typed(content_type: &'static str, body: impl Into<Bytes>) -> Answer {
    with(Response::new(Full::new(body.into())), header::CONTENT_TYPE, content_type)
}

fn plain(status: StatusCode, text: &'static str) -> Answer {
    let mut answer = typed("text/plain; charset=utf-8", text);
    *answer.status_mut() = status;
    answer
}

fn with(mut answer: Answer, name: HeaderName, value: &'static str) -> Answer {
    answer.headers_mut().insert(name, HeaderValue::from_static(value));
    answer
}
