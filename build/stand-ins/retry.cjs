// `retry`, for proper-lockfile. A lease asks it for one attempt, and does its own waiting.
exports.operation = () => {
  let failure
  return {
    attempt: (run) => run(),
    retry(error) {
      failure = error
      return false
    },
    mainError: () => failure,
  }
}
