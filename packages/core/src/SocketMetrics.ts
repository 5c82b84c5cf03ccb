/** The `Metric`s that the library keeps, for the whole process. They carry no labels. */
import * as Metric from "#effect/Metric"

/** Connections that are open now, accepted or dialled. */
export const openConnections: Metric.Gauge<number> = Metric.gauge("sockets_open_connections", {
  description: "Connections that are open now"
})

/** Connections that have been opened, accepted or dialled. */
export const connections: Metric.Counter<number> = Metric.counter("sockets_connections_total", {
  description: "Connections that have been opened",
  incremental: true
})

/** Handlers that are running now, in all services. */
export const busyWorkers: Metric.Gauge<number> = Metric.gauge("sockets_busy_workers", {
  description: "Handlers that are running now"
})

/** Bytes that programs have received. Under TLS, these are the plain bytes. */
export const bytesRead: Metric.Counter<number> = Metric.counter("sockets_read_bytes_total", {
  description: "Bytes received",
  incremental: true
})

/** Bytes that programs have sent. Under TLS, these are the plain bytes. */
export const bytesWritten: Metric.Counter<number> = Metric.counter("sockets_written_bytes_total", {
  description: "Bytes sent",
  incremental: true
})

/** Failed operations, counted by the error's tag. `WouldBlock` is not counted. */
export const errors: Metric.Frequency = Metric.frequency("sockets_errors_total", {
  description: "Failed operations, by tag"
})
