package report

import (
	"encoding/xml"
	"io"
)

type junitSuite struct {
	XMLName  xml.Name    `xml:"testsuite"`
	Name     string      `xml:"name,attr"`
	Tests    int         `xml:"tests,attr"`
	Failures int         `xml:"failures,attr"`
	Errors   int         `xml:"errors,attr"`
	Seconds  float64     `xml:"time,attr"`
	Cases    []junitCase `xml:"testcase"`
	Output   string      `xml:"system-out"`
}

type junitCase struct {
	Name    string        `xml:"name,attr"`
	Class   string        `xml:"classname,attr"`
	Failure *junitFailure `xml:"failure"`
}

type junitFailure struct {
	Message string `xml:"message,attr"`
	Command string `xml:",chardata"`
}

// WriteJUnit writes the report as a JUnit test suite, with a case for each check.
func (r Report) WriteJUnit(w io.Writer) error {
	return junitSuite{Seconds: r.Seconds, Output: r.String()}.write(w, r.Mode, r.Command, r.Checks)
}

func (suite junitSuite) write(w io.Writer, mode, command string, checks []Check) error {
	suite.Name, suite.Tests = "dcp-soak", len(checks)
	for _, check := range checks {
		c := junitCase{Name: check.Name, Class: "dcp-soak." + mode}
		if check.Failure != "" {
			c.Failure = &junitFailure{check.Failure, command}
			suite.Failures++
		}
		suite.Cases = append(suite.Cases, c)
	}
	text, err := xml.MarshalIndent(suite, "", "  ")
	if err == nil {
		_, err = io.WriteString(w, xml.Header+string(text)+"\n")
	}
	return err
}
