# Untested: this image has not been built or run. See docs/install.md.
# From the top of a clone: docker build -f packaging/Dockerfile -t planaria .

FROM golang:1.27 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags '-s -w' -o /planaria ./cmd/planaria \
	&& mkdir /empty

FROM scratch
COPY --from=build /planaria /usr/bin/planaria
# For an alert webhook over HTTPS.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
# A new volume takes its owner from the folder that it is mounted on.
COPY --from=build --chown=65532:65532 /empty /store
COPY --from=build --chown=65532:65532 /empty /tmp
USER 65532:65532
ENV PLANARIA_STORE=/store
VOLUME /store
EXPOSE 7070
ENTRYPOINT ["/usr/bin/planaria"]
CMD ["serve", "--listen", ":7070"]
