/** The real date, as OpenSSL has it: a test's clock starts in 1970, and a simulation may replace `Date`. */
export const realNow: () => number = Date.now
