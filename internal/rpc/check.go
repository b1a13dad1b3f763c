package rpc

// checker is a request or an answer that can be malformed although it decodes.
// One that comes from another node reaches no handler or caller unless it passes.
type checker interface{ Check() error }

// question is a request that only some answers fit.
type question[Response any] interface{ CheckAnswer(*Response) error }

func check[T any](message *T) error {
	if c, ok := any(message).(checker); ok {
		return c.Check()
	}
	return nil
}

func checkAnswer[Request, Response any](request *Request, response *Response) error {
	err := check(response)
	if q, ok := any(request).(question[Response]); ok && err == nil {
		err = q.CheckAnswer(response)
	}
	return err
}
