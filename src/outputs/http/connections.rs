//! Takes connections, and keeps idle and slow clients from crowding out a scrape.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::sleep;

use super::HttpState;

/// Beyond this, the connection that has been quiet longest makes room. It stays well under the
/// usual limit of 1,024 open files, which buses and state files need too.
const MAX_CONNECTIONS: usize = 256;
const MAX_HEADER_BYTES: usize = 16 * 1024;
/// For the TLS handshake and the first request together.
const FIRST_REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
/// A connection is closed after one whole period of this length without a request.
const IDLE_TIMEOUT: Duration = Duration::from_secs(90);

/// When a connection was last heard from, on a clock that ticks at every connection and request.
#[derive(Clone)]
struct Activity {
    clock: Arc<AtomicU64>,
    last: Arc<AtomicU64>,
}

impl Activity {
    fn touch(&self) {
        self.last.store(self.clock.fetch_add(1, Ordering::Relaxed), Ordering::Relaxed);
    }

    fn last(&self) -> u64 {
        self.last.load(Ordering::Relaxed)
    }

    /// Ends when nothing has been heard since `seen`, or later for a whole period.
    async fn idle_timeout(&self, mut seen: u64) {
        sleep(FIRST_REQUEST_TIMEOUT).await;
        while self.last() != seen {
            seen = self.last();
            sleep(IDLE_TIMEOUT).await;
        }
    }
}

/// Dropping this future closes every connection.
pub async fn serve(listener: TcpListener, state: Arc<HttpState>) {
    let clock = Arc::<AtomicU64>::default();
    let mut tasks = JoinSet::new();
    let mut open: Vec<(Activity, AbortHandle)> = Vec::new();
    loop {
        let accepted = listener.accept().await;
        while tasks.try_join_next().is_some() {}
        open.retain(|(_, task)| !task.is_finished());
        // A failed accept usually means that there are no descriptors left.
        if open.len() >= MAX_CONNECTIONS || accepted.is_err() {
            match (0..open.len()).min_by_key(|&at| open[at].0.last()) {
                Some(quietest) => open.swap_remove(quietest).1.abort(),
                None => sleep(Duration::from_millis(100)).await,
            }
            tokio::task::yield_now().await;
        }
        if let Ok((stream, _)) = accepted {
            let activity = Activity { clock: clock.clone(), last: Arc::default() };
            activity.touch();
            open.push((
                activity.clone(),
                tasks.spawn(handle_connection(stream, state.clone(), activity)),
            ));
        }
    }
}

async fn handle_connection(stream: TcpStream, state: Arc<HttpState>, activity: Activity) {
    let accepted = activity.last();
    let exchange = async {
        stream.set_nodelay(true).ok()?;
        let Some(tls) = state.tls() else {
            return serve_http(stream, &state, &activity).await;
        };
        // Boxed, so that plain connections do not carry room for TLS.
        Box::pin(async { serve_http(tls.accept(stream).await.ok()?, &state, &activity).await })
            .await
    };
    tokio::select! {
        _ = exchange => {}
        () = activity.idle_timeout(accepted) => {}
    }
}

/// A client's mistake ends its own connection, and is not worth a line in the log.
async fn serve_http(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    state: &HttpState,
    activity: &Activity,
) -> Option<()> {
    let service = service_fn(|request| async move {
        activity.touch();
        Ok::<_, Infallible>(state.respond(&request.into_parts().0).await)
    });
    let mut http = http1::Builder::new();
    http.max_buf_size(MAX_HEADER_BYTES).half_close(true);
    http.serve_connection(TokioIo::new(stream), service).await.ok()
}
