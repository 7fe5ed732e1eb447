//! What each path answers.

use std::sync::{Arc, Mutex};

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::http::request::Parts as Request;
use hyper::{Method, Response, StatusCode};
use tokio_rustls::TlsAcceptor;

use super::auth::AuthResult;
use super::{AccessControl, HostInfo, Prepared, api, status_page};
use crate::outputs::health::HealthSnapshot;
use crate::outputs::hub::Hub;
use crate::outputs::prometheus;
use crate::util::sync::lock;

type HttpResponse = Response<Full<Bytes>>;

const JSON: &str = "application/json";
const CHALLENGE: &str = r#"Basic realm="gaugewatch", charset="UTF-8""#;

/// Everything that a request can see. The access control and the host change at a reload.
pub struct HttpState {
    hub: Arc<Hub>,
    access: Mutex<Arc<AccessControl>>,
    host: Mutex<Arc<HostInfo>>,
    metrics: Mutex<MetricsCache>,
}

/// The metrics, and what they were made from. They are made again only when that changes.
#[derive(Default)]
struct MetricsCache {
    renderer: prometheus::Renderer,
    from: Option<(u64, Vec<(&'static str, HealthSnapshot)>)>,
    text: Bytes,
}

impl HttpState {
    pub fn new(hub: Arc<Hub>, prepared: &Prepared) -> Self {
        Self {
            hub,
            access: Mutex::new(prepared.access.clone()),
            host: Mutex::new(prepared.host.clone()),
            metrics: Mutex::default(),
        }
    }

    pub fn configure(&self, new: &Prepared) {
        let old = std::mem::replace(&mut *lock(&self.access), new.access.clone());
        if let (Some(users), Some(before)) = (&new.access.users, &old.users) {
            users.take_over_from(before);
        }
        lock(&self.host).clone_from(&new.host);
    }

    pub(super) fn tls(&self) -> Option<TlsAcceptor> {
        lock(&self.access).tls.clone()
    }

    pub(super) async fn respond(&self, request: &Request) -> HttpResponse {
        if !matches!(request.method, Method::GET | Method::HEAD) {
            let refusal = plain_text(StatusCode::METHOD_NOT_ALLOWED, "only GET and HEAD\n");
            return with_header(refusal, header::ALLOW, "GET, HEAD");
        }
        // It tells nothing, and supervisors have no password.
        if request.uri.path() == "/healthz" {
            return plain_text(StatusCode::OK, "ok\n");
        }
        if let Some(refusal) = self.refusal(request).await {
            return refusal;
        }
        match request.uri.path() {
            "/metrics" => with_content_type(prometheus::CONTENT_TYPE, self.metrics()),
            api::STATUS_PATH => uncached(JSON, api::status(&self.hub, &self.host())),
            api::OUTAGES_PATH => uncached(JSON, api::outages(&self.hub)),
            "/" => self.status_page(request),
            _ => {
                plain_text(StatusCode::NOT_FOUND, "not found; try /, /metrics or /api/v1/status\n")
            }
        }
    }

    async fn refusal(&self, request: &Request) -> Option<HttpResponse> {
        let access = lock(&self.access).clone();
        match access.users.as_ref()?.authenticate(request.headers.get(header::AUTHORIZATION)).await
        {
            AuthResult::Admitted => None,
            AuthResult::Refused => {
                let refusal =
                    plain_text(StatusCode::UNAUTHORIZED, "a name and a password are needed\n");
                Some(with_header(refusal, header::WWW_AUTHENTICATE, CHALLENGE))
            }
            AuthResult::Busy => {
                let refusal =
                    plain_text(StatusCode::TOO_MANY_REQUESTS, "too many passwords to check\n");
                Some(with_header(refusal, header::RETRY_AFTER, "1"))
            }
        }
    }

    fn metrics(&self) -> Bytes {
        let outputs = self.hub.health();
        let health = outputs.iter().map(|it| (it.output, it.health)).collect();
        let from = Some((self.hub.generation(), health));
        let mut cache = lock(&self.metrics);
        if cache.from != from {
            cache.text = cache.renderer.render(&self.hub.snapshots(), &outputs).into();
            cache.from = from;
        }
        cache.text.clone()
    }

    fn status_page(&self, request: &Request) -> HttpResponse {
        if request.headers.get(header::ACCEPT).is_some_and(|accept| accept == JSON) {
            return uncached(JSON, status_page::data(&self.hub, &self.host()));
        }
        let page = uncached("text/html; charset=utf-8", status_page::html(&self.hub, &self.host()));
        with_header(page, header::CONTENT_SECURITY_POLICY, status_page::CONTENT_SECURITY_POLICY)
    }

    fn host(&self) -> Arc<HostInfo> {
        lock(&self.host).clone()
    }
}

fn uncached(content_type: &'static str, body: String) -> HttpResponse {
    let response = with_content_type(content_type, body);
    let response = with_header(response, header::CACHE_CONTROL, "no-store");
    with_header(response, header::X_CONTENT_TYPE_OPTIONS, "nosniff")
}

fn with_content_type(content_type: &'static str, body: impl Into<Bytes>) -> HttpResponse {
    with_header(Response::new(Full::new(body.into())), header::CONTENT_TYPE, content_type)
}

fn plain_text(status: StatusCode, text: &'static str) -> HttpResponse {
    let mut response = with_content_type("text/plain; charset=utf-8", text);
    *response.status_mut() = status;
    response
}

fn with_header(mut response: HttpResponse, name: HeaderName, value: &'static str) -> HttpResponse {
    response.headers_mut().insert(name, HeaderValue::from_static(value));
    response
}
